# The inventory keeps a fact's type, so this needs no conversion from text.
class web (Integer[1] $workers) {
  file { "${base::root}/web.conf":
    content => epp('web/web.conf.epp', { workers => $workers }),
  }
}
