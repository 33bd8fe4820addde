db_name: app
db_user: '%{::db_name}_rw'
db_password: # Blank, so each host must give one.
db_ssl: { value: 'yes', type: boolean }
db_replica: { value: '', type: nilable }
