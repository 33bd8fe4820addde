class app (String $url, String $contact, Hash $workers) {
  $sockets = $workers.map |$name, $worker| { "${name} ${worker['socket']}\n" }

  file { $facts['target']:
    ensure => directory,
  }
  file { "${facts['target']}/app.conf":
    content => "url ${url}\ncontact ${contact}\n${sockets.join}",
  }
}

include app
