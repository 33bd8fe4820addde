# What every host gets.
class base (String $purpose) {
  $root = assert_type(Pattern[/\A\/./], $facts['target'])

  file { $root:
    ensure => directory,
  }

  file { "${root}/motd":
    content => "This ${facts['role']} host is for ${purpose}.\n",
  }

  file { "${root}/issue":
    source => 'puppet:///modules/base/issue',
  }
}
