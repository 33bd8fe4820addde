# @summary What every node gets. So far it changes nothing, and only writes a line to Puppet's log.
#
# @param greeting Set in data/common.yaml.
class profile::base (
  String $greeting,
) {
  notice("${greeting}, in environment ${server_facts['environment']}")
}
