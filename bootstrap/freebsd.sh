#!/bin/sh
# FreeBSD 14 and later
#include common.sh
#include store.sh

#embed SERVICE services/freebsd.rc
SETTINGS_DIR=/usr/local/etc/pupistry

check_system() { [ "$(uname -s)" = FreeBSD ] || fail "This script is for FreeBSD."; }

install_packages() { packages env ASSUME_ALWAYS_YES=yes LOCK_RETRIES=600 pkg install -y "$@"; }

install_tools() { install_packages curl; }

install_puppet() {
  if [ "$PUPPET_SOURCE" = os ]; then
    install_packages "puppet$PUPPET_SERIES"
  else
    install_packages "openvox-agent$PUPPET_SERIES"
  fi
}

install_os_node() { install_packages node; }

install_service() {
  put "$SERVICE" /usr/local/etc/rc.d/pupistry 755
  sysrc -c pupistry_enable=YES >/dev/null 2>&1 || sysrc pupistry_enable=YES
}

# A daemon that kept our output open would keep the script from ending.
start_service() {
  if ! service pupistry status; then
    service pupistry start
  elif [ -n "$changed" ]; then
    service pupistry restart
  fi >/dev/null 2>&1 || fail "The service did not start."
}

bootstrap
