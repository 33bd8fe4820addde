version: 5
defaults:
  datadir: data
  data_hash: yaml_data
hierarchy:
  - name: Role
    path: 'roles/%{facts.role}.yaml'
  - name: Every node
    path: common.yaml
