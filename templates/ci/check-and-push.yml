# Copy to .github/workflows/puppet.yml in the control repo, and settings.yaml to ci/.
# Where your main branch is not "master", change it throughout. docs/guides/team.md says which secrets go where, and why.
name: Puppet
on:
  # Never pull_request_target, which would give a fork's code this repository's secrets.
  pull_request:
    branches: [master]
  push:
    branches: [master]
permissions: {}
# Whole runs take turns. Otherwise an older commit whose check was slower would be pushed last.
concurrency:
  group: puppet-${{ github.ref }}
  cancel-in-progress: false
defaults:
  run:
    shell: bash
env:
  ENVIRONMENT: master
  # Where npm finds Pupistry, pinned to a commit. A repository variable would not do, since forks get none.
  PUPISTRY_URL: git+https://git.example.com/pupistry.git#COMMIT
  AWS_EC2_METADATA_DISABLED: 'true'

jobs:
  # Compiling runs the branch's code, so take it that the branch can read and change everything in this job.
  # It has no identity, so it sees stand-ins in place of secrets.
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - name: Install
        # Best is the version of Puppet that your nodes run. Ubuntu's own lacks types such as cron and mount.
        run: |
          curl -fsSL -o "$RUNNER_TEMP/openvox.deb" https://apt.voxpupuli.org/openvox8-release-ubuntu24.04.deb
          sudo apt-get install --yes "$RUNNER_TEMP/openvox.deb"
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends openvox-agent
          npm install --global --install-links "$PUPISTRY_URL"
      - name: Fetch the live commit
        # HieraCrypt keeps data out of the store, so the comparison reads it from git. A broken main branch must not stop its repair.
        if: github.event.pull_request.head.repo.full_name == github.repository
        continue-on-error: true
        env:
          AWS_ACCESS_KEY_ID: ${{ secrets.READER_ACCESS_KEY_ID }}
          AWS_SECRET_ACCESS_KEY: ${{ secrets.READER_SECRET_ACCESS_KEY }}
          GH_TOKEN: ${{ github.token }}
        run: |
          if grep -q '^  hieracrypt: true' ci/settings.yaml; then
            gh auth setup-git
            git branch --force master origin/master
            pupistry build --config ci/settings.yaml --environment "$ENVIRONMENT"
          fi
      - name: Build
        id: build
        # As the branch that it will become, since on any other the nodes that need secrets would get no package.
        run: |
          git switch --force-create master
          mkdir "$RUNNER_TEMP/reports"
          pupistry build --config ci/settings.yaml --from . --environment "$ENVIRONMENT"
      - name: Check
        run: |
          pupistry check --config ci/settings.yaml --environment "$ENVIRONMENT" --markdown |
            tee "$RUNNER_TEMP/reports/check.md" | tee --append "$GITHUB_STEP_SUMMARY"
      - name: Compare catalogs
        # A fork gets no secrets, and so no comparison.
        if: >-
          !cancelled() && steps.build.outcome == 'success' &&
          github.event.pull_request.head.repo.full_name == github.repository
        env:
          AWS_ACCESS_KEY_ID: ${{ secrets.READER_ACCESS_KEY_ID }}
          AWS_SECRET_ACCESS_KEY: ${{ secrets.READER_SECRET_ACCESS_KEY }}
        run: |
          pupistry diff --config ci/settings.yaml --environment "$ENVIRONMENT" --catalog --markdown |
            tee "$RUNNER_TEMP/reports/diff.md" | tee --append "$GITHUB_STEP_SUMMARY"
      - if: ${{ !cancelled() && steps.build.outcome == 'success' }}
        uses: actions/upload-artifact@v4
        with:
          name: reports
          path: ${{ runner.temp }}/reports
          retention-days: 1

  # A job of its own, so that the branch's code never runs beside a token that can write.
  comment:
    needs: check
    if: ${{ !cancelled() && github.event.pull_request.head.repo.full_name == github.repository }}
    runs-on: ubuntu-24.04
    timeout-minutes: 5
    permissions:
      pull-requests: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: reports
      - name: Comment
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.pull_request.number }}
        run: |
          for report in check.md diff.md; do
            if [ -s "$report" ]; then gh pr comment "$NUMBER" --repo "$GITHUB_REPOSITORY" --body-file "$report"; fi
          done

  # It builds again from the commit, takes no file or cache from another job, and never starts Puppet.
  push:
    needs: check
    if: github.event_name == 'push' && github.ref == 'refs/heads/master'
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    # Limit this GitHub environment to the main branch. That, and not this file, keeps its secrets from other branches.
    environment: release
    permissions:
      # For refs/pupistry/floors, which build.remember_in_git writes.
      contents: write
    steps:
      - name: Refuse to run an old commit again
        if: github.run_attempt != '1'
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          tip=$(gh api "repos/$GITHUB_REPOSITORY/git/ref/heads/$GITHUB_REF_NAME" --jq .object.sha)
          [ "$tip" = "$GITHUB_SHA" ] || { echo "::error::The branch has moved on to $tip."; exit 1; }
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - name: Install
        run: npm install --global --install-links "$PUPISTRY_URL"
      - name: Install sops
        # For build.decrypt.sops, set this repository variable to a release, such as v3.13.1.
        if: vars.SOPS_VERSION != ''
        env:
          SOPS_VERSION: ${{ vars.SOPS_VERSION }}
        run: |
          GOBIN="$RUNNER_TEMP/bin" go install "github.com/getsops/sops/v3/cmd/sops@$SOPS_VERSION"
          echo "$RUNNER_TEMP/bin" >> "$GITHUB_PATH"
      - name: Take the keys to secrets
        # Both belong to the environment "release". As repository secrets, any branch could read them.
        env:
          IDENTITY: ${{ secrets.PUPISTRY_IDENTITY }}
          EYAML_KEY: ${{ secrets.PUPISTRY_EYAML_KEY }}
        run: |
          umask 077
          if [ -n "$EYAML_KEY" ]; then printf '%s\n' "$EYAML_KEY" > ~/eyaml-key.pem; fi
          if [ -n "$IDENTITY" ]; then
            printf '%s\n' "$IDENTITY" > ~/identity
            sed -i 's|^  identity:.*|  identity: ~/identity|' ci/settings.yaml
          fi
      - name: Build and push
        env:
          AWS_ACCESS_KEY_ID: ${{ secrets.BUILDER_ACCESS_KEY_ID }}
          AWS_SECRET_ACCESS_KEY: ${{ secrets.BUILDER_SECRET_ACCESS_KEY }}
          GH_TOKEN: ${{ github.token }}
          SIGNING_KEY: ${{ secrets.PUPISTRY_SIGNING_KEY }}
          PUPISTRY_KEY_PASSPHRASE: ${{ secrets.PUPISTRY_KEY_PASSPHRASE }}
        run: |
          (umask 077 && printf '%s\n' "$SIGNING_KEY" > ~/signing-key.asc)
          unset SIGNING_KEY
          gh auth setup-git
          pupistry build --config ci/settings.yaml --environment "$ENVIRONMENT"
          pupistry push --config ci/settings.yaml --message "Commit $GITHUB_SHA"
