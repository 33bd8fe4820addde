---
profile::base::revision: 0
profile::base::label: master
profile::base::motd:
  - Managed by Puppet
  - Local changes will be overwritten
profile::app::settings:
  server:
    port: 8080
    workers: 4
  log:
    level: info
