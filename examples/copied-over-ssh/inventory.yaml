# What the old script kept in its list of hosts and in FACTER_ variables.
defaults:
  environment: production
  sudo: true
  facts:
    # The manifests write only below this folder.
    target: /tmp/copied-over-ssh

groups:
  web:
    facts: { role: web, workers: 2 }

hosts:
  web1.example.com:
    groups: [web]
  web2.example.com:
    groups: [web]
    facts: { workers: 8 }
  backup.example.com:
    facts_files: [hosts/backup.sh]
