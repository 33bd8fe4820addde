version: 5
hierarchy:
  - name: Every node
    path: common.yaml
