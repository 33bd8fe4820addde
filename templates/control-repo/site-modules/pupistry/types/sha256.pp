type Pupistry::Sha256 = Pattern[/\A[0-9a-f]{64}\z/]
