# Members of puppetlabs-haproxy's backends. Any sender can join any of them, so narrow listening_service to a list.
haproxy-members:
  type: Haproxy::Balancermember
  title: ['%{node}', '%{certname}']
  allow:
    listening_service: word
    server_names: ['%{node}', '%{certname}']
    ipaddresses: ip
    ports: port
    options: [check, backup]
    define_cookies: boolean
    weight: integer
  required: [listening_service]
