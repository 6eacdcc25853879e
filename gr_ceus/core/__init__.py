"""Selection and precoding: arrays in, arrays out."""
