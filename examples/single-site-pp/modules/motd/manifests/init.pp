class motd (String $folder, String $purpose) {
  file { "${folder}/motd": content => "${trusted['certname']} is a ${purpose}.\n" }
}
