shop::folder: '%{facts.target}'
shop::workers: 4
