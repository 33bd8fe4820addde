---
# The role of every node that has none of its own in data/nodes/.
role: base

profile::base::greeting: Hello from Pupistry

# Laid over the settings of each node that "pupistry bootstrap" set up.
pupistry::settings:
  agent:
    # Between releases, run Puppet every 30 minutes to correct drift.
    daemon_full_run_interval: 1800
