base::purpose: general use
