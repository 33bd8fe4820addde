---
profile::base::family: RedHat
