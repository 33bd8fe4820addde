target: /tmp/example
