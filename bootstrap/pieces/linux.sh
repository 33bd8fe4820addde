#embed SERVICE services/pupistry.service

# NAME: a value from os-release.
os() { sed -n "s/^$1=//p" /etc/os-release | tr -d '"'; }

has_systemd() { [ -d /run/systemd/system ]; }

# Enabled by its link, which works in a chroot too.
install_service() {
  units=/etc/systemd/system
  put "$SERVICE" $units/pupistry.service 644
  mkdir -p $units/multi-user.target.wants
  [ -L $units/multi-user.target.wants/pupistry.service ] ||
    ln -s $units/pupistry.service $units/multi-user.target.wants/
  # After a Puppet run's apt, needrestart would restart the service, and wait for that very run to end.
  ! have apt-get || put '$nrconf{override_rc}{qr(^pupistry)} = 0;' /etc/needrestart/conf.d/pupistry.conf 644
  if has_systemd && [ -n "$changed" ]; then systemctl daemon-reload; fi
}

# It does not wait: under cloud-init, the boot that the service may wait for is waiting for us.
start_service() {
  if ! has_systemd; then
    say "systemd is not running, so the service will start at the next boot."
  elif [ -n "$changed" ]; then
    systemctl --no-block restart pupistry
  else
    systemctl --no-block start pupistry
  fi
}
