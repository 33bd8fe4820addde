---
profile::base::family: Debian
