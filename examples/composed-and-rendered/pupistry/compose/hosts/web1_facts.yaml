one_name: orders
one_password: example-password-1
two_name: wiki
two_password: example-password-2
two_ssl: 'no'
two_replica: db2.example.com
