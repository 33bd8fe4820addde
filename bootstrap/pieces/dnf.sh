check_system() { have dnf || fail "This script is for a system with dnf, and there is none here."; }

# dnf waits for its own lock.
install_packages() { packages dnf -y --setopt=install_weak_deps=False install "$@"; }

install_tools() { install_packages curl; }

os_major() { os VERSION_ID | cut -d . -f 1; }

# PLATFORM, as OpenVox names it.
install_puppet_for() {
  if [ "$PUPPET_SOURCE" = os ]; then
    install_packages puppet
  else
    install_packages "${OPENVOX_URL:-https://yum.voxpupuli.org}/openvox$PUPPET_SERIES-release-$1.noarch.rpm"
    install_packages openvox-agent
  fi
}
