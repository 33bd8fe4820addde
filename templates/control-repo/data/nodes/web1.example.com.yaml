---
# Data for one node. The file is named after its certname: `puppet config print certname`.
profile::base::greeting: Hello from the first web server

# Secrets, once README.md's steps for them are done. Every node that names a key gets the same value.
# profile::app::db_password: "%{alias('trocla_lookup::plain::app_db')}"
# A database server would ask for the hash alone, and so never get the password.
# profile::db::app_hash: "%{alias('trocla_lookup::pgsql::app_db')}"
# What manifests may read with trocla('backup') on this node.
# pupistry::secrets:
#   - backup
