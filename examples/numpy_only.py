"""Choose among 20 users with two antennas each, for a base station with eight."""

import numpy as np

import gr_ceus

rng = np.random.default_rng(1)
H = (rng.normal(size=(20, 2, 8)) + 1j * rng.normal(size=(20, 2, 8))) / np.sqrt(2)
plan = gr_ceus.schedule(H, power=100.0)
print(f"users {plan.users} share {plan.sum_rate:.1f} bit/s/Hz")
