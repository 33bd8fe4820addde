shop::folder: '%{facts.target}'
