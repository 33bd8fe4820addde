check_system() { have apt-get || fail "This script is for Debian or Ubuntu, and there is no apt-get here."; }

apt_get() {
  DEBIAN_FRONTEND=noninteractive NEEDRESTART_MODE=l apt-get -q -y -o DPkg::Lock::Timeout=600 \
    -o Dpkg::Options::=--force-confold --no-install-recommends --no-remove "$@"
}

# One broken source fails the update, and yet the others may have all that is needed.
update_and_install() {
  if [ ! -e "$WORK/updated" ]; then apt-get -q update || :; fi
  rm -f "$WORK/updated"
  apt_get install "$@" && : >"$WORK/updated"
}

install_packages() { packages update_and_install "$@"; }

install_tools() { install_packages curl ca-certificates; }

install_openvox() {
  if ! have curl || [ ! -s /etc/ssl/certs/ca-certificates.crt ]; then install_tools; fi
  release=openvox$PUPPET_SERIES-release-$(os ID)$(os VERSION_ID).deb
  packages get -L -o "$WORK/$release" "${OPENVOX_URL:-https://apt.voxpupuli.org}/$release"
  install_packages "$WORK/$release"
  rm "$WORK/updated"
  install_packages openvox-agent
}

# Debian's build leaves out eyaml and types that every other has built in.
install_os_puppet() {
  set -- puppet-agent hiera-eyaml
  for type in augeas cron host mount sshkeys; do set -- "$@" "puppet-module-puppetlabs-$type-core"; done
  install_packages "$@"
  # Puppet loads these whatever an environment's modulepath is.
  mkdir -p /usr/share/puppet/vendor_modules
  for module in /usr/share/puppet/modules/*_core; do
    [ ! -d "$module" ] || [ -e "/usr/share/puppet/vendor_modules/${module##*/}" ] ||
      ln -s "$module" /usr/share/puppet/vendor_modules
  done
}

# MAJOR: installs the system's Node.js from that release of the system on. One without a number is a rolling one.
install_os_node_since() {
  major=$(os VERSION_ID | cut -d . -f 1)
  [ "${major:-$1}" -lt "$1" ] || install_packages nodejs
}
