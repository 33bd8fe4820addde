# Writes only below the directory named by the fact target_dir.
$site_root = assert_type(Stdlib::Absolutepath, $facts['target_dir']) |$expected, $actual| {
  fail('Set the fact target_dir to an absolute path, for example with FACTER_target_dir')
}

File { backup => false }

node default {
  class { 'role::web': root => $site_root }
}
