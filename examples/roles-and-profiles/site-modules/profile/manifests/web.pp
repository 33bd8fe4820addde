class profile::web (Integer $port) {
  file { "${profile::base::target}/web.conf": content => epp('profile/web.conf.epp', { port => $port }) }
}
