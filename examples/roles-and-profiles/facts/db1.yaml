role: database
target: /tmp/example
