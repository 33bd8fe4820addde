# Made by "pupistry compose" (format 1) from pupistry/compose/hosts/web1.yaml. Do not edit.
classes:
  - 'shop'
'shop::databases':
  orders:
    user: 'orders_rw'
    password: 'example-password-1'
    ssl: true
    replica: null
  wiki:
    user: 'wiki_rw'
    password: 'example-password-2'
    ssl: false
    replica: 'db2.example.com'
