"""How they are served: beams, combiners and power for a given set of users."""
