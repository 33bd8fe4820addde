classes:
  - role::web
profile::web::port: 8080
