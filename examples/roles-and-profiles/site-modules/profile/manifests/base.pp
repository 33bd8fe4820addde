class profile::base (Pattern[/\A\/./] $target) {
  file { $target: ensure => directory }
  file { "${target}/motd": content => "This is a ${facts['role']} node.\n" }
}
