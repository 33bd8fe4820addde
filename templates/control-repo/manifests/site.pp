# Each node has one role, and Hiera says which. A role is a list of profiles.
node default {
  # Manages Pupistry itself, on machines that "pupistry bootstrap" set up.
  include pupistry

  $role_name = lookup('role', String[1])
  include "role::${role_name}"
}
