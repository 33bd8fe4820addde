# @summary Installs the published agent and Node.js that have the checksums given.
# @api private
class pupistry::version {
  $platform = if $facts['os']['hardware'] == 'aarch64' { 'linux-arm64' } else { 'linux-x64' }
  $wanted = {
    'agent'   => ["${pupistry::install_dir}/agent.mjs", $pupistry::agent_sha256],
    'runtime' => ["${pupistry::install_dir}/node", $pupistry::runtime_sha256[$platform]],
  }
  $stale = $wanted.filter |$flag, $file| { $file[1] and find_file($file[0]) and pupistry::sha256_of($file[0]) != $file[1] }

  unless $stale.empty {
    $flags = $stale.map |$flag, $file| { "--${flag} ${file[1]}" }.join(' ')

    exec { 'upgrade pupistry':
      command => "${pupistry::command} upgrade --config ${pupistry::settings_file} ${flags}",
      path    => $pupistry::path,
      timeout => 1800,
    }
  }
}
