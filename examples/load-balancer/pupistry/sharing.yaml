backends:
  type: Backend
  from: { role: web }
  to: { role: lb }
  title: '%{node}'
  allow: { ip: ip, port: port }
