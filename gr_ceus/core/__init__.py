"""Selection, precoding, power and fairness: arrays in, arrays out."""
