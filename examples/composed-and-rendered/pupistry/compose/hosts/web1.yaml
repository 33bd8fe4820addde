functionalities:
  1_databases:
    - db: one_
    - db: two_
