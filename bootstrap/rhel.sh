#!/bin/sh
# RHEL, AlmaLinux, Rocky Linux and CentOS Stream, 9 and later
#include common.sh
#include store.sh
#include linux.sh
#include dnf.sh

install_puppet() { install_puppet_for "el-$(os_major)"; }

install_os_node() { [ "$(os_major)" -lt 10 ] || install_packages nodejs; }

bootstrap
