# Writes a file for each database.
class shop (String $folder, Hash $databases) {
  file { $folder: ensure => directory }

  $databases.each |$name, $database| {
    $scheme = if $database['ssl'] { 'postgres+tls' } else { 'postgres' }
    file { "${folder}/${name}.url": content => "${scheme}://${database['user']}@localhost/${name}\n" }
  }
}
