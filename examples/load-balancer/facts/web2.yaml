role: web
networking: { hostname: web2, ip: 192.0.2.12 }
