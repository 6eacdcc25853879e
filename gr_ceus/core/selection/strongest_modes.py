"""Lets any rule choose users for coordinated block diagonalization.

A user then takes one dimension and not one for each antenna, so the rule sees it as one row: its
strongest eigenmode. The rate by which the rule stops is that of the whole channels.
"""

from dataclasses import replace

import numpy as np

from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.precoding.combining import eigenmodes
from gr_ceus.core.problem import Problem, Rule


def on_strongest_modes(rule: Rule, most_under_bd: int, problem: Problem) -> np.ndarray:
    """If at most one user more than `most_under_bd` is chosen, the rule has a second look.

    So few get several streams each, and their strongest modes alone are then a poor guide. So it
    also chooses as for plain block diagonalization, and the better set is served.
    """
    strongest = np.ascontiguousarray(eigenmodes(problem.h)[0][:: problem.h.shape[2]])
    users = rule(replace(problem, h=strongest, all_antennas=problem.h))
    if len(users) > most_under_bd + 1 or not most_under_bd:
        return users
    most = min(problem.max_users, most_under_bd)
    others = rule(replace(problem, scheme=block_diagonalize, max_users=most))
    is_same = len(others) == len(users) and set(others.tolist()) == set(users.tolist())
    return users if is_same else max(others, users, key=problem.rate)
