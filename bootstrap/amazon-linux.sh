#!/bin/sh
# Amazon Linux 2023
#include common.sh
#include store.sh
#include linux.sh
#include dnf.sh

install_puppet() {
  [ "$PUPPET_SOURCE" != os ] || fail "Amazon Linux has no Puppet of its own. Set bootstrap.puppet to openvox."
  install_puppet_for "amazon-$(os_major)"
}

install_os_node() { install_packages nodejs22; }

bootstrap
