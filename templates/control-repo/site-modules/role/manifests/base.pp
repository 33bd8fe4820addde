# @summary A node with no particular job.
class role::base {
  include profile::base
}
