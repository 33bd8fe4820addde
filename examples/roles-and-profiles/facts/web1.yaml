role: web
target: /tmp/example
