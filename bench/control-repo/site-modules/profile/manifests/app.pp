class profile::app (
  Stdlib::Absolutepath $root,
  Hash[String, Hash] $settings,
  String $token = 'none',
) {
  $settings.each |$section, $pairs| {
    $pairs.each |$key, $value| {
      ini_setting { "${section}/${key}":
        path    => "${root}/app.ini",
        section => $section,
        setting => $key,
        value   => String($value),
      }
    }
  }
  file { "${root}/app.env": source => 'puppet:///modules/profile/app.env', replace => false }
  -> file_line { 'token': path => "${root}/app.env", line => "TOKEN=${token}", match => '^TOKEN=' }
}
