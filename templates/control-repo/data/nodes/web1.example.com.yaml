---
# Data for one node. The file is named after its certname: `puppet config print certname`.
profile::base::greeting: Hello from the first web server
