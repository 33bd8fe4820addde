version: 5
hierarchy:
  - name: Role
    path: roles/%{facts.role}.yaml
  - name: Common
    path: common.yaml
