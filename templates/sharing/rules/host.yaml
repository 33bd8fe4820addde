# Lines of /etc/hosts. A sender can give an address only for its own names.
hosts:
  type: Host
  title: ['%{node}', '%{certname}']
  allow:
    ensure: [present, absent]
    ip: ip
    host_aliases: ['%{node}', '%{certname}']
  required: [ip]
