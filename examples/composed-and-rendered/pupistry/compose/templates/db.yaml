prefixes: [db_]
dependencies: [shop]
classes: [shop]
shop::databases:
  '%{::db_name}':
    user: '%{::db_user}'
    password: '%{::db_password}'
    ssl: '%{::db_ssl}'
    replica: '%{::db_replica}'
