---
# "pupistry check" compiles a catalog for each file in this folder. This one is an example:
# for a real node, run "pupistry facts --yaml" there and commit what it prints.
clientcert: web1.example.com
kernel: Linux
path: /usr/sbin:/usr/bin:/sbin:/bin
identity:
  uid: 0
  user: root
networking:
  fqdn: web1.example.com
  hostname: web1
  domain: example.com
os:
  family: Debian
  name: Debian
  hardware: x86_64
  release:
    major: '12'
