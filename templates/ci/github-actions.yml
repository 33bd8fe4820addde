# Copy to .github/workflows/rollout.yml in the control repo, and rollout.sh to ci/.
# The runner needs pupistry, access to the bucket, and a settings file with "remember_in_git: true" under "build".
# Its own git credentials must read the control repo and push refs/pupistry/floors. It needs no cache: see docs/releases.md.
# Any branch can change a workflow. So let only this workflow of the main branch use the runner (a runner group can),
# and keep the passphrase in the GitHub environment "release", limited to the main branch.
# For secrets, give that environment PUPISTRY_IDENTITY too, and set "identity: ~/pupistry-identity" and "secret_branches: [master]".
name: Roll out
on:
  push:
    branches: [master]
# One rollout at a time. A newer commit waits its turn.
concurrency:
  group: rollout
  cancel-in-progress: false
permissions:
  contents: read
jobs:
  rollout:
    runs-on: self-hosted
    environment: release
    # Longer than all stages together, so that the script, not the runner, ends a rollout.
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - name: Build
        env:
          IDENTITY: ${{ secrets.PUPISTRY_IDENTITY }}
        # The runner outlives the job, so the key is on its disk only for this step.
        run: |
          if [ -n "$IDENTITY" ]; then
            trap 'rm -f ~/pupistry-identity' EXIT
            (umask 077 && printf '%s\n' "$IDENTITY" > ~/pupistry-identity)
          fi
          unset IDENTITY
          pupistry build
      - run: exec ci/rollout.sh --message "Commit $GITHUB_SHA"
        env:
          PUPISTRY_KEY_PASSPHRASE: ${{ secrets.PUPISTRY_KEY_PASSPHRASE }}
          STAGES: 10 50 100
          TIMEOUT: 30m
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: fleet
          path: fleet.html
          if-no-files-found: ignore
