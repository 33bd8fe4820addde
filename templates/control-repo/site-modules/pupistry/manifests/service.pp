# @summary Keeps Pupistry's service on and Puppet's off.
#
# These are commands and not service resources, because this run is a child of the service: a restart would wait for
# the run, which would wait for the restart. They also leave the title Service['puppet'] free for your own code.
#
# @api private
class pupistry::service {
  # Pupistry's lock is below the environment path. With a node classifier, or an older agent, it is two levels above.
  $below = "${settings::environmentpath}/.pupistry/lock"
  $lock_file = if find_file($below) { $below } else { "${settings::environmentpath}/../../lock" }
  $lock = regsubst($lock_file, "'", "'\"'\"'", 'G')

  $commands = {
    'systemd' => {
      'enabled'  => 'systemctl -q is-enabled NAME',
      'running'  => 'systemctl -q is-active NAME',
      # Not one that is stopping, and waiting for this very run to end.
      'stopped'  => 'systemctl is-active NAME | grep -qxE "inactive|failed"',
      'enable'   => 'systemctl enable NAME',
      'start'    => 'systemctl --no-block start NAME',
      'reload'   => 'systemctl reload NAME',
      'turn_off' => 'systemctl --no-block disable --now NAME',
      'restart'  => "systemd-run --collect --no-block flock '${lock}' systemctl --no-block try-restart pupistry",
    },
    'freebsd' => {
      'enabled'  => 'service NAME enabled',
      'running'  => 'service NAME onestatus',
      'stopped'  => '! service NAME onestatus',
      'enable'   => 'sysrc NAME_enable=YES',
      'start'    => 'service NAME start',
      'reload'   => 'service NAME onereload',
      'turn_off' => 'service NAME onestop; sysrc NAME_enable=NO',
    },
    'openbsd' => {
      'enabled'  => 'rcctl get NAME status',
      'running'  => 'rcctl check NAME',
      'stopped'  => '! rcctl check NAME',
      'enable'   => 'rcctl enable NAME',
      'start'    => 'rcctl start NAME',
      'reload'   => 'rcctl reload NAME',
      'turn_off' => 'rcctl stop NAME; rcctl disable NAME',
    },
  }[$pupistry::service_manager]
  [$ours, $stock] = ['pupistry', 'puppet'].map |$service| {
    Hash($commands.map |$action, $command| { [$action, regsubst($command, 'NAME', $service, 'G')] })
  }
  $shell = { 'provider' => 'shell', 'path' => $pupistry::path }

  # The daemon reads its settings again when this run has ended.
  exec { 'reload pupistry':
    *           => $shell,
    command     => $ours['reload'],
    onlyif      => $ours['running'],
    refreshonly => true,
    subscribe   => Class['pupistry::config'],
  }

  # Each run uses the new agent at once. Only the process that polls needs the restart.
  if $commands['restart'] {
    exec { 'restart pupistry after this run':
      *           => $shell,
      command     => $commands['restart'],
      refreshonly => true,
      subscribe   => Class['pupistry::version'],
    }
  }

  if $pupistry::manage_service {
    exec { 'enable pupistry':
      *       => $shell,
      command => $ours['enable'],
      unless  => $ours['enabled'],
    }

    # An image starts it at its first boot.
    if $facts['networking']['hostname'] != 'packer' {
      exec { 'start pupistry':
        *       => $shell,
        command => $ours['start'],
        onlyif  => $ours['stopped'],
        require => Exec['enable pupistry'],
      }
    }
  }

  unless $pupistry::keep_puppet_agent {
    exec { 'turn off the stock Puppet agent':
      *       => $shell,
      command => $stock['turn_off'],
      onlyif  => "${stock['enabled']} || ${stock['running']}",
    }
  }
}
