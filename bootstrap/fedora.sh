#!/bin/sh
# Fedora 42 and later
#include common.sh
#include store.sh
#include linux.sh
#include dnf.sh

install_puppet() { install_puppet_for "fedora-$(os_major)"; }

install_os_node() { install_packages nodejs; }

bootstrap
