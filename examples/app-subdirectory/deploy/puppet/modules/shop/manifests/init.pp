class shop (Pattern[/\A\/./] $folder, Integer $workers) {
  file { $folder: ensure => directory }
  file { "${folder}/shop.ini": content => "workers = ${workers}\n" }
}
