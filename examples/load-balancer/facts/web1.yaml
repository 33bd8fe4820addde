role: web
networking: { hostname: web1, ip: 192.0.2.11 }
