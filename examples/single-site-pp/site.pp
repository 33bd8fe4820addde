$folder = assert_type(Pattern[/\A\/./], $facts['target']) |$_wanted, $_found| { fail('Give the fact "target": a folder to write to.') }

file { $folder: ensure => directory }

node /^web\d+\./ {
  class { 'motd': folder => $folder, purpose => 'web server' }
  class { 'website': folder => $folder }
}

node default {
  class { 'motd': folder => $folder, purpose => 'spare machine' }
}
