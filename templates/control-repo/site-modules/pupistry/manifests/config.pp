# @summary Keeps settings.yaml closed to others, and lays the site's settings over what the node has.
# @api private
class pupistry::config {
  $keys = if $pupistry::trusted_keys { { 'general' => { 'trusted_keys' => $pupistry::trusted_keys } } } else { {} }

  file { $pupistry::settings_file:
    ensure       => file,
    content      => Sensitive(pupistry::overlay($pupistry::settings_file, [$pupistry::settings, $keys])),
    owner        => $facts['identity']['uid'],
    mode         => '0600',
    backup       => false,
    # A node with settings that it cannot read could never be sent their repair.
    validate_cmd => "${pupistry::command} status --config %",
  }
}
