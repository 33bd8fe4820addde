# Host keys, as saz-ssh exports them. A sender can give keys only for its node file's name and its clientcert there.
# It can name any address. To rule that out, remove "is: ip", and list '%{facts.networking.ip}' among the choices.
ssh-host-keys:
  type: Sshkey
  title:
    - '%{certname}'
    - '%{certname}_dsa'
    - '%{certname}_rsa'
    - '%{certname}_ecdsa'
    - '%{certname}_ed25519'
  allow:
    ensure: [present, absent]
    type: [dsa, rsa, ed25519, ssh-dss, ssh-rsa, ssh-ed25519, ecdsa-sha2-nistp256, ecdsa-sha2-nistp384, ecdsa-sha2-nistp521]
    key: base64
    host_aliases: { is: ip, or: ['%{node}', '%{certname}'] }
  required: [type, key]
