role: lb
networking: { hostname: lb1, ip: 192.0.2.10 }
