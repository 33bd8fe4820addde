#!/bin/sh
# Debian 12 and later
#include common.sh
#include store.sh
#include linux.sh
#include apt.sh

install_puppet() {
  if [ "$PUPPET_SOURCE" = openvox ]; then install_openvox; else install_os_puppet; fi
}

install_os_node() { install_os_node_since 13; }

bootstrap
