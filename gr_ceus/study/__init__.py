"""Monte Carlo sweeps, the reproduction of the paper, and their plots."""
