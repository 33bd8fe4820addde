site: east
target: /etc/app
