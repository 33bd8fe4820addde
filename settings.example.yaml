# Pupistry's settings. Keep this file at mode 600: it may hold credentials.
#
# A workstation needs "general" and "build"; a node needs "general" and "agent".
# A blank value means the default. A comment gives it in brackets, or after "Blank:".
# Relative paths start at this file's directory. Times are seconds, or 90s, 5m, 2h, 7d.

general:
  # Where releases are kept: an S3 bucket...
  s3_bucket:
  # Put in front of every object's name, as it is: end it with / to get a folder.
  s3_prefix:
  # For S3-compatible stores: a host name (HTTPS) or a full URL.
  s3_endpoint:
  # ...or a directory, such as a shared mount, in place of the bucket.
  store_path:

  # Who may sign releases: full fingerprints, or paths of armored public keys.
  # "pupistry keys generate" makes a key and prints what to put here.
  trusted_keys: []
  # The key in your GnuPG keyring that signs. Nodes of the Ruby gem need its last 8 or 16 digits.
  gpg_signing_key:
  # true publishes and accepts unsigned releases: whoever can write to the store is then root on every node.
  gpg_disable: false

  # Keeps one fleet from accepting another's releases when both trust the same key.
  # Blank: a workstation keeps the live release's, and a node keeps the first that it accepts.
  fleet_id:

  # Git objects, downloads and builds, which can be made again. On a workstation, keep its trust/ folder: it
  # remembers the newest statements seen, and without it an old one that is put back in the store goes unnoticed.
  app_cache: ~/.pupistry/cache

build:
  # The control repo: any URL or path that git can fetch. Each branch becomes an environment.
  puppetcode:
  # The folder of that repo that holds the Puppet tree. Blank: its top.
  subdirectory:
  # More control repos, as in [{remote: "git@git.example.com:web.git", prefix: web, subdirectory: puppet}].
  sources: []
  # Patterns such as "feature/*". With no include_branches, every branch is built.
  include_branches: []
  exclude_branches: []

  # How environments share a module in the tarball: symbolic is far smaller.
  # Choose hard (the default) while any node still runs the Ruby gem.
  links: symbolic
  # Leave out each module's spec/ directory.
  exclude_spec: false
  # Fetch git submodules, and the content of Git LFS files (which needs git-lfs).
  submodules: false
  lfs: false
  # false skips the Puppetfile, for a repo that commits its modules.
  puppetfile: true
  # Environment variables that Puppetfiles may read. All others read as unset.
  puppetfile_env: []
  # If any are listed, Puppetfiles may name repos and tarballs on this machine only below these directories.
  local_sources: []

  # The Forge's API (https://forgeapi.puppet.com), and a token for private modules.
  forge_url:
  forge_token:

  # true makes "pupistry push" refuse a build that has not passed "pupistry check".
  require_check: false
  # An armored secret key to sign with in place of gpg. Its passphrase goes in PUPISTRY_KEY_PASSPHRASE.
  signing_key_file:
  # Nodes install nothing from a statement older than this. "pupistry renew" signs it again. Blank: never.
  expire_after:

  # Your private key, if pupistry/operators lists its public half: an age identity or an Ed25519 SSH key, with no passphrase.
  # With it, builds open secrets, and "pupistry fleet" shows Puppet's errors on nodes.
  identity:
  # true makes "pupistry fleet --wait" count only signed reports, and wait for every enrolled node.
  require_verified_reports: false

  # Encrypt Hiera data so that each node can read only its own. See docs/hieracrypt.md.
  hieracrypt: false
  # Data that every node may read, and that stays in clear: paths or patterns such as data/os/*.yaml.
  hieracrypt_public: []
  # The branches whose nodes get secrets, as patterns. List only protected ones: whoever can push to a branch
  # can enrol a key of their own in it. Blank: none. See docs/secrets.md.
  # For a repo of "sources", put its prefix or URL and a colon first, as in web:production.
  secret_branches: []
  # Encrypted Hiera data that the build opens, so that nodes need no shared key. See docs/secrets.md.
  decrypt:
    # hiera-eyaml's private key file. Blank: eyaml files go to nodes as they are.
    eyaml:
    # true opens sops files, with the sops program and build.identity.
    sops: false

  # Keep what was last published in a ref of the control repo's remote, so that a machine with an empty cache
  # notices an old release being put back. Set it for everyone who publishes. See docs/releases.md.
  remember_in_git: false

  # Credentials that can write to the bucket. Blank: the AWS SDK's usual places.
  access_key_id:
  secret_access_key:
  # Blank: the one under "agent", then AWS_REGION or the AWS profile's. A bucket in another region is still found.
  region:
  # An HTTP proxy for the bucket, the Forge and tarballs. SOCKS is not supported.
  # Blank: the one under "agent", then https_proxy and its like.
  proxy_uri:

agent:
  # Where environments are installed.
  puppetcode: /etc/puppetlabs/code/environments
  # The environment that this node applies, by its own name or by its branch's.
  environment: master
  # The channel that this node follows.
  channel: latest
  # Blank: the short host name. It decides the node's place in a rollout, and names its report.
  node_name:
  # Facts for Puppet and for "push --where", with their types, as in {role: web, replicas: 3}.
  facts: {}
  # true refuses the Ruby gem's manifests even on a node that has never seen a signed statement.
  require_statement: false

  # HieraCrypt: the private key that opens this node's package. Blank: the SSH host keys.
  host_key:
  # Take the package of this group, in place of the one named after node_name.
  hieracrypt_group:
  # true lets a node that has no package run on the public data alone.
  hieracrypt_optional: false

  # The Puppet command, extra arguments for "puppet apply", and how long a run may take (1h).
  puppet: puppet
  puppet_args: []
  puppet_timeout:
  # A node classifier: the path of a program inside the environment, such as scripts/enc.
  enc:
  # How long "pupistry apply" waits for another run to end (1h).
  lock_timeout:
  # How many unpacked releases stay on disk (3).
  keep_releases:

  # A program and its arguments, run after a new release is applied, and its time limit (60s).
  health_command: []
  health_timeout:
  # When Puppet or the health command fails on a new release, apply the previous one again.
  rollback_on_failure: false
  # At most this many nodes of a group apply a new release at once, as in {group: web, max: 1}. Blank: no limit.
  slots:

  # The time between the polls of "apply --daemon". Blank: 5m.
  daemon_frequency: 60
  # true runs Puppet only on a change, and at the interval below. Blank or false: at every poll.
  daemon_minimal: true
  # With daemon_minimal, run Puppet this often even when nothing changed, to correct drift.
  # Left blank, a node's drift stays until the next change, and "pupistry doctor" warns of that.
  daemon_full_run_interval: 30m
  # How long a running Puppet may go on after SIGTERM (5m).
  daemon_stop_timeout:

  # A Prometheus textfile to write after each run.
  metrics_file:
  # Write reports/<node>.json to the store for "pupistry fleet", at least this often (1h),
  # with these facts, from "facts" above or from Facter.
  reports: false
  report_facts: []
  report_interval:

  # Credentials that can read the bucket. Blank: the AWS SDK's usual places, such as an instance role.
  access_key_id:
  secret_access_key:
  region:
  proxy_uri:

# For "pupistry bootstrap" and "pupistry packer". New nodes also get the "agent" section above.
bootstrap:
  # Whose Puppet a new node installs: os or openvox. Blank: Debian's own on Debian, and OpenVox elsewhere.
  puppet:
  # Its major version, where there is a choice (8).
  puppet_series:
  # A mirror that holds OpenVox's release packages. Blank: Vox Pupuli's own servers.
  openvox_url:
  # An HTTP proxy for installing packages on a new node.
  package_proxy:

  # The Node.js that "bootstrap --publish" downloads (24), and from where (https://nodejs.org/dist).
  nodejs_series:
  nodejs_url:

  # Where nodes mount a directory store, if not at general.store_path.
  store_path:
  # A directory of your own templates, in the folders bootstrap/ and packer/.
  template_dir:
