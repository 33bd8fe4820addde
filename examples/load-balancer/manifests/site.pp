define backend (String $ip, Integer $port) {
  file { "/etc/backends.d/${title}.conf":
    content => "server ${ip}:${port};\n",
  }
}

case $facts['role'] {
  'web': {
    @@backend { $facts['networking']['hostname']:
      ip   => $facts['networking']['ip'],
      port => 8080,
    }
  }
  'lb': {
    file { '/etc/backends.d':
      ensure  => directory,
      recurse => true,
      purge   => true,
    }
    Backend <<| |>>
  }
  default: {}
}
