# Copy to ci/settings.yaml in the control repo, for check-and-push.yml or gitlab-ci.yml. It holds no secret.
general:
  s3_bucket: example-puppet
  # The same as on the nodes.
  trusted_keys:
    - '0000000000000000000000000000000000000000'

build:
  # The checkout that this file is in, so that a job builds the very commit that started it.
  puppetcode: ..
  region: us-east-1
  links: symbolic
  # Runners start with no cache, so what was last published is kept in a ref of the checkout's origin.
  # Set this on every workstation that publishes, too. See docs/releases.md.
  remember_in_git: true
  # Only the job that pushes writes this file.
  signing_key_file: ~/signing-key.asc

  # For secrets: see docs/guides/team.md. They need HieraCrypt, and only protected branches belong in this list.
  # hieracrypt: true
  secret_branches: [master]
  # Leave this line blank, so that pull requests are checked on stand-ins. The job that pushes fills it in.
  identity:
  # If you have such files. Only the job that pushes writes the key.
  # decrypt: { eyaml: ~/eyaml-key.pem, sops: true }
