profile::base::target: '%{facts.target}'
