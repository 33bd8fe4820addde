$folder = assert_type(Pattern[/\A\/./], $facts['target']) |$_wanted, $_found| { fail('Give the fact "target": a folder to write to.') }

file { $folder: ensure => directory }
file { "${folder}/site-name": content => $facts['site_name'] }
