---
# The role of every node that has none of its own in data/nodes/.
role: base

profile::base::greeting: Hello from Pupistry
