# Copy to .gitlab-ci.yml in the control repo, and settings.yaml to ci/.
# Where your main branch is not "master", change it throughout. docs/guides/team.md says which variables go where, and why.
workflow:
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event" && $CI_MERGE_REQUEST_TARGET_BRANCH_NAME == "master"
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH == "master"
stages: [check, push]
variables:
  ENVIRONMENT: master
  # Where npm finds Pupistry, pinned to a commit.
  PUPISTRY_URL: git+https://git.example.com/pupistry.git#COMMIT
  AWS_EC2_METADATA_DISABLED: 'true'
  # A new clone each time, so that no job meets files that a branch's code has left.
  GIT_STRATEGY: clone
  GIT_DEPTH: '0'
  # The runner would otherwise let every user write to the checkout.
  FF_DISABLE_UMASK_FOR_DOCKER_EXECUTOR: 'true'

default:
  image: node:22-bookworm
  cache: []
  before_script:
    - set -o pipefail
    - npm install --global --install-links "$PUPISTRY_URL"
    # Git reads the token from the environment, so it is in no file, URL or command line.
    - |
      export REPO_USER=gitlab-ci-token REPO_TOKEN="$CI_JOB_TOKEN"
      git remote set-url origin "$CI_SERVER_URL/$CI_PROJECT_PATH.git"
      # shellcheck disable=SC2016
      git config --global "credential.$CI_SERVER_URL.helper" '!f() { echo "username=$REPO_USER"; echo "password=$REPO_TOKEN"; }; f'

# Compiling runs the branch's code, so take it that the branch can read and change everything in this job.
# It has no identity, so it sees stand-ins in place of secrets.
check:
  stage: check
  timeout: 30m
  script:
    - |
      if [ -n "$PUPISTRY_SIGNING_KEY$PUPISTRY_KEY_PASSPHRASE$PUPISTRY_IDENTITY$PUPISTRY_EYAML_KEY$PUPISTRY_GIT_TOKEN$BUILDER_SECRET_ACCESS_KEY" ]; then
        echo 'This job can read a secret of the job that pushes. Protect that variable, and limit it to the environment "release".'
        exit 1
      fi
    # Best is the version of Puppet that your nodes run. Debian's own lacks types such as cron and mount.
    - |
      work=$(mktemp -d)
      curl -fsSL -o "$work/openvox.deb" https://apt.voxpupuli.org/openvox8-release-debian12.deb
      apt-get install --yes "$work/openvox.deb"
      apt-get update
      apt-get install --yes --no-install-recommends openvox-agent
    # A fork gets no variables, and so no comparison.
    - |
      compare=
      if [ -n "$CI_MERGE_REQUEST_IID" ] && [ -n "$READER_ACCESS_KEY_ID" ]; then compare=yes; fi
      as_reader() { AWS_ACCESS_KEY_ID=$READER_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY=$READER_SECRET_ACCESS_KEY "$@"; }
    # HieraCrypt keeps data out of the store, so the comparison reads it from git. A broken main branch must not stop its repair.
    - |
      if [ -n "$compare" ] && grep -q '^  hieracrypt: true' ci/settings.yaml; then
        git fetch origin +master:master
        as_reader pupistry build --config ci/settings.yaml --environment "$ENVIRONMENT" || echo 'The main branch does not build.'
      fi
    # As the branch that it will become, since on any other the nodes that need secrets would get no package.
    - |
      git switch --force-create master
      pupistry build --config ci/settings.yaml --from . --environment "$ENVIRONMENT"
    - |
      failed=0
      pupistry check --config ci/settings.yaml --environment "$ENVIRONMENT" --markdown | tee "$work/report.md" || failed=$?
      if [ -n "$compare" ]; then
        as_reader pupistry diff --config ci/settings.yaml --environment "$ENVIRONMENT" --catalog --markdown |
          tee --append "$work/report.md" || failed=$?
      fi
      cp "$work/report.md" puppet-report.md
      exit "$failed"
  # The merge request links to it. A token that can comment would be open to every branch.
  artifacts:
    when: always
    expose_as: Puppet report
    paths: [puppet-report.md]
    expire_in: 1 week

# It builds again from the commit, takes no file or cache from another job, and never starts Puppet.
push:
  stage: push
  timeout: 30m
  rules:
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH == "master"
  needs: [{ job: check, artifacts: false }]
  # Protect its variables, and limit them to this environment. That, and not this file, keeps them from other branches.
  environment: release
  resource_group: release
  allow_failure:
    exit_codes: 75
  script:
    # For refs/pupistry/floors, which build.remember_in_git writes. Job tokens must stay unable to push.
    - export REPO_USER=oauth2 REPO_TOKEN="${PUPISTRY_GIT_TOKEN:?is not set. Is this branch protected?}"
    # Jobs take turns in no fixed order, and an older commit must not be pushed last.
    - |
      tip=$(git ls-remote --exit-code origin refs/heads/master | cut -f 1)
      if [ "$tip" != "$CI_COMMIT_SHA" ]; then
        echo "The branch has moved on to $tip, so this commit is not pushed."
        exit 75
      fi
    # For build.decrypt.sops, set these variables to a release, such as v3.13.1, and the checksum of its linux.amd64 file.
    - |
      if [ -n "$SOPS_VERSION" ]; then
        mkdir -p ~/bin
        curl -fsSL -o ~/bin/sops "https://github.com/getsops/sops/releases/download/$SOPS_VERSION/sops-$SOPS_VERSION.linux.amd64"
        echo "$SOPS_SHA256  $HOME/bin/sops" | sha256sum --check
        chmod +x ~/bin/sops
        PATH=$HOME/bin:$PATH
      fi
    # GitLab cannot mask a key of several lines, so one that was not given as a file must reach no error message.
    - |
      take_key() {
        [ -f "${!1}" ] || { echo "$1 must be a variable of the type File."; exit 1; }
        install --mode 600 "${!1}" "$2"
      }
      take_key PUPISTRY_SIGNING_KEY ~/signing-key.asc
      if [ -n "$PUPISTRY_EYAML_KEY" ]; then take_key PUPISTRY_EYAML_KEY ~/eyaml-key.pem; fi
      if [ -n "$PUPISTRY_IDENTITY" ]; then
        take_key PUPISTRY_IDENTITY ~/identity
        sed -i 's|^  identity:.*|  identity: ~/identity|' ci/settings.yaml
      fi
    - |
      export AWS_ACCESS_KEY_ID="$BUILDER_ACCESS_KEY_ID" AWS_SECRET_ACCESS_KEY="$BUILDER_SECRET_ACCESS_KEY"
      git switch --force-create master
      pupistry build --config ci/settings.yaml --environment "$ENVIRONMENT"
      pupistry push --config ci/settings.yaml --message "Commit $CI_COMMIT_SHA"
