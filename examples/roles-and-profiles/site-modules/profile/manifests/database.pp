class profile::database (Integer $max_connections) {
  file { "${profile::base::target}/database.conf": content => "max_connections = ${max_connections}\n" }
}
