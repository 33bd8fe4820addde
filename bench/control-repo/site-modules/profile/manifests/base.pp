class profile::base (
  Stdlib::Absolutepath $root,
  Integer $revision,
  String $label,
  Array[String] $motd,
  String $family = 'other',
) {
  file { $root: ensure => directory }
  file { "${root}/release.json":
    content => to_json_pretty({ 'label' => $label, 'revision' => $revision, 'family' => $family }),
  }
  concat { "${root}/motd": backup => false }
  $motd.each |$index, $line| {
    concat::fragment { "motd ${index}": target => "${root}/motd", content => "${line}\n", order => $index }
  }
}
