include base

if $facts['role'] == 'web' {
  class { 'web':
    workers => $facts['workers'],
  }
}
