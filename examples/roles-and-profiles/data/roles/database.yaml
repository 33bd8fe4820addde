classes:
  - role::database
profile::database::max_connections: 200
