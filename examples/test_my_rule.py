"""Headless tests of a rule of your own: ./run python -m pytest examples/test_my_rule.py"""

import numpy as np

import gr_ceus
from gr_ceus import sim

SMALL_CELL = {"testbed": True, "n_tx": 4, "users": 6, "n_rx": 1, "seconds": 0.3}


def strength(problem, chosen):
    return (np.abs(problem.h) ** 2).sum(axis=(1, 2, 3))


def test_it_serves_everyone_and_loses_nothing():
    result = sim.run(**SMALL_CELL, algorithm=gr_ceus.greedy(strength))
    assert result["jain"] > 0.8 and result["payloads_lost"] == 0


def test_it_beats_one_user_at_a_time():
    mine = sim.run(**SMALL_CELL, algorithm=gr_ceus.greedy(strength))
    assert mine["goodput"] > 1.3 * sim.run(**SMALL_CELL, max_users=1)["goodput"]
