---
version: 5
defaults:
  datadir: hieradata
  data_hash: yaml_data
hierarchy:
  - name: Node
    path: 'nodes/%{trusted.certname}.yaml'
  - name: Operating system
    path: 'os/%{facts.os.family}.yaml'
  - name: Common
    path: common.yaml
