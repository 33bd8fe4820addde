# @summary Manages Pupistry itself, so that new keys, settings and versions reach a node as signed releases.
#
# On a machine that "pupistry bootstrap" did not set up, it does nothing unless `manage` is true.
#
# @param settings Laid over settings.yaml, as in {agent => {reports => true}}. Other keys stay, and undef removes one.
# @param trusted_keys Replaces general.trusted_keys: full fingerprints, or paths of key files.
# @param agent_sha256 The agent to run, as "pupistry bootstrap --publish" printed it.
# @param runtime_sha256 The Node.js to run it on, by platform, for nodes that have a published one.
# @param manage_service Keeps the service enabled and running.
# @param keep_puppet_agent True for a site that also runs the stock Puppet agent.
# @param install_dir Where the bootstrap script put the agent.
# @param command The pupistry command.
# @param settings_file The file that the service reads.
# @param manage Whether to do anything.
# @param service_manager Found by itself.
class pupistry (
  Hash[Enum['general', 'agent'], Hash]                          $settings          = {},
  Optional[Array[Pattern[/\A(\h{40}|\h{64})\z/, /\A\//], 1]]    $trusted_keys      = undef,
  Optional[Pupistry::Sha256]                                    $agent_sha256      = undef,
  Hash[Enum['linux-x64', 'linux-arm64'], Pupistry::Sha256]      $runtime_sha256    = {},
  Boolean                                                       $manage_service    = true,
  Boolean                                                       $keep_puppet_agent = false,
  Pupistry::Path                                                $install_dir       = '/usr/local/lib/pupistry',
  Pupistry::Path                                                $command           = '/usr/local/bin/pupistry',
  Pupistry::Path                                                $settings_file     = $facts['kernel'] ? {
    'FreeBSD' => '/usr/local/etc/pupistry/settings.yaml',
    default   => '/etc/pupistry/settings.yaml',
  },
  Boolean                                                       $manage            = find_file("${install_dir}/agent.mjs") =~ String,
  Enum['systemd', 'freebsd', 'openbsd', 'none']                 $service_manager   = $facts['kernel'] ? {
    /BSD/   => downcase($facts['kernel']),
    default => if find_file('/run/systemd/system') { 'systemd' } else { 'none' },
  },
) {
  $path = "${facts['path']}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

  if $manage {
    contain pupistry::version, pupistry::config

    # The new agent comes first, as it may know settings that the old one does not.
    Class['pupistry::version'] -> Class['pupistry::config']

    if $service_manager != 'none' {
      contain pupistry::service
    }
  }
}
