build:
  puppetcode: .
  subdirectory: deploy/puppet
