# Added by "pupistry packer", in place of the usual first run: nothing of this machine may stay in the image.

set_host_name() {
  if have hostname; then hostname "$1"; else printf '%s\n' "$1" >/proc/sys/kernel/hostname; fi
}

# An image is a copy of the disk's blocks, in which removed files live on. A container's or chroot's disk is not ours to fill.
erase_free_space() {
  if grep -Eqs '^([^ ]+ ){3}/ / .* - (ext[234]|xfs) /dev/' /proc/self/mountinfo; then
    say "Overwriting the disk's free space, where removed keys and data would survive."
    sync
    LC_ALL=C dd if=/dev/zero of="$WORK/zeros" bs=1048576 2>&1 | grep -q 'No space left' || fail "The free space was not overwritten."
    sync
    rm "$WORK/zeros"
  else
    say "Warning: removed keys and data can survive in this image's free space."
  fi
}

first_apply() {
  had_secrets=$BEFORE_APPLY
  [ ! -f "$HOST_KEY" ] || had_secrets=1
  own_name=$(uname -n)
  set_host_name packer
  # A report would put a node named packer in the fleet, and an image must not wait for a slot.
  quiet=$SETTINGS_DIR/baking.yaml
  (umask 077 && sed -e '/^  reports: /d' -e '/^  slots:$/,/^    max: /d' "$PUPISTRY_SETTINGS" >"$quiet")
  status=0
  # Puppet would add the machine's domain, and then match no "node 'packer'".
  "$LAUNCHER" apply --config "$quiet" -- --certname packer || status=$?
  rm -f "$quiet"
  set_host_name "$own_name"
  [ "$status" = 0 ] || fail "Puppet's run failed, so there will be no image." "$status"

  "$LAUNCHER" seal --config "$PUPISTRY_SETTINGS"
  # Puppet's catalog, reports and copies of replaced files can all hold secrets.
  "$PUPPET" config print --section user statedir client_datadir clientbucketdir reportdir lastrunfile ssldir >"$WORK/paths"
  sed -n 's|^[a-z_]* = \(/..*\)|\1|p' "$WORK/paths" | while read -r path; do rm -rf "$path"; done
  # cloud-init runs user data after multi-user.target, and that may bring facts or a key.
  [ ! -d /etc/systemd/system ] || put '[Unit]
After=cloud-init.target multi-user.target' /etc/systemd/system/pupistry.service.d/after-user-data.conf 644
  # The log is still open, so removing it would not free its blocks for overwriting.
  : >"$LOG"
  rm -f /etc/ssh/ssh_host_* "$PUPISTRY_SETTINGS.old" "$LOG"
  [ -z "$HOST_KEY" ] || rm -f "$HOST_KEY"
  [ ! -f /etc/machine-id ] || : >/etc/machine-id
  # systemd would take the old id back from this copy.
  [ -L /var/lib/dbus/machine-id ] || rm -f /var/lib/dbus/machine-id
  rm -f /var/lib/systemd/random-seed
  if have cloud-init; then cloud-init clean --logs; fi
  # FreeBSD runs its first-boot scripts, which fetch the SSH key and user data, when this is there.
  if [ "$(uname -s)" = FreeBSD ]; then : >/firstboot; fi
  [ -z "$had_secrets" ] || erase_free_space
}
