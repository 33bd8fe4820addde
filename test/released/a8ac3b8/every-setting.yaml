# Each setting of a8ac3b8, with a value that it takes. Tests load this file, and contact nothing that it names.
general:
  app_cache: cache
  s3_bucket: example-bucket
  s3_prefix: site/
  s3_endpoint: s3.example.invalid
  store_path: store
  gpg_disable: no
  gpg_signing_key: 5C110EE4
  trusted_keys: [630D09117EB4505F986E9ADAA34C84625C110EE4, keys/fleet.asc]
  fleet_id: example

build:
  puppetcode: git@git.example.invalid:control.git
  subdirectory: ./puppet/
  sources: [{ remote: ../web, prefix: web, subdirectory: puppet }]
  include_branches: [production, 'feature/*']
  exclude_branches: old
  links: symbolic
  exclude_spec: true
  puppetfile_env: [GIT_BASE]
  local_sources: [/srv/git]
  forge_url: https://forge.example.invalid/api
  forge_token: test-only-token
  hieracrypt: yes
  hieracrypt_public: [data/os/*.yaml]
  require_check: true
  signing_key_file: ~/signing-key.asc
  expire_after: 7d
  access_key_id: test-only-id
  secret_access_key: test-only-secret
  region: eu-west-1
  proxy_uri: http://proxy.example.invalid:3128

agent:
  puppetcode: code
  environment: feature_x
  channel: canary
  node_name: web1.example.invalid
  host_key: host.key
  hieracrypt_group: workers
  hieracrypt_optional: true
  facts: { role: web, replicas: 3, zones: [a, b] }
  require_statement: true
  puppet: /opt/puppetlabs/bin/puppet
  puppet_args: [--tags, nginx]
  enc: scripts/enc
  puppet_timeout: 2h
  lock_timeout: 0
  keep_releases: 2
  health_command: [systemctl, is-active, nginx]
  health_timeout: 90s
  rollback_on_failure: true
  daemon_frequency: 60
  daemon_minimal: true
  daemon_full_run_interval: 1d
  daemon_stop_timeout: 5m
  metrics_file: pupistry.prom
  reports: true
  report_facts: [role, os.family]
  report_interval: 1h
  access_key_id: test-only-id
  secret_access_key: test-only-secret
  region: eu-west-1
  proxy_uri: http://proxy.example.invalid:3128

bootstrap:
  puppet: openvox
  puppet_series: 8
  openvox_url: https://mirror.example.invalid/openvox
  nodejs_series: 22
  nodejs_url: https://mirror.example.invalid/node
  package_proxy: http://proxy.example.invalid:3128
  store_path: /mnt/store
  template_dir: templates
