#!/bin/sh
# Ubuntu 22.04 and later
#include common.sh
#include store.sh
#include linux.sh
#include apt.sh

install_puppet() {
  if [ "$PUPPET_SOURCE" = os ]; then install_os_puppet; else install_openvox; fi
}

install_os_node() { install_os_node_since 26; }

bootstrap
