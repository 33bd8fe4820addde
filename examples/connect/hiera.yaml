version: 5
hierarchy:
  - name: Connect
    data_hash: pupistry::connect
    paths:
      - 'nodes/%{trusted.certname}.config'
      - common.config
