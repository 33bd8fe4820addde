class website (String $folder) {
  file { "${folder}/robots.txt": source => 'puppet:///modules/website/robots.txt' }
}
