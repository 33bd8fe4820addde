#!/bin/sh
# OpenBSD
#include common.sh
#include store.sh

#embed SERVICE services/openbsd.rc

check_system() { [ "$(uname -s)" = OpenBSD ] || fail "This script is for OpenBSD."; }

# pkg_add waits for its own lock.
install_packages() { packages pkg_add -I "$@"; }

install_tools() { install_packages curl; }

install_puppet() {
  if [ "$PUPPET_SOURCE" = os ]; then
    install_packages "puppet%$PUPPET_SERIES"
  else
    install_packages "openvox%$PUPPET_SERIES"
  fi
}

install_os_node() { install_packages node; }

install_service() {
  put "$SERVICE" /etc/rc.d/pupistry 755
  rcctl get pupistry status || rcctl enable pupistry
}

# A daemon that kept our output open would keep the script from ending.
start_service() {
  if ! rcctl check pupistry; then
    rcctl start pupistry
  elif [ -n "$changed" ]; then
    rcctl restart pupistry
  fi >/dev/null 2>&1 || fail "The service did not start."
}

bootstrap
