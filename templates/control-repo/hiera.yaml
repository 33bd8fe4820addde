---
version: 5

defaults:
  datadir: data
  data_hash: yaml_data

# The first level that has a key wins.
hierarchy:
  # The build writes this file for each node whose data names a secret. Do not make it yourself.
  - name: Secrets
    path: pupistry-secrets.yaml
  - name: One node
    path: 'nodes/%{trusted.certname}.yaml'
  - name: Operating system family
    path: 'os/%{facts.os.family}.yaml'
  - name: Every node
    path: common.yaml
