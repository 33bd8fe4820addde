class role::web (Stdlib::Absolutepath $root) {
  class { 'profile::base': root => $root }
  -> class { 'profile::app': root => $root }
}
