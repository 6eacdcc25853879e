"""Selection when the estimates have errors: fewer users leak less into each other.

The rule sees channels discounted for the leakage of a full set. The users or streams that it took
last are then dropped, while that raises the expected rate.
"""

from dataclasses import replace

import numpy as np

from gr_ceus.core import leakage
from gr_ceus.core.problem import Problem, Rule
from gr_ceus.core.selection.streams import Streams, among

# In comparing sets, leakage counts this much more, so that near-ties go to fewer users. A real code
# loses a fixed share of each stream's SINR, which costs most where the streams are many and weak.
_CAUTION = 1.1
# A set stands as the rule chose it while no member's leakage could reach this share of the noise.
_HARMLESS = 0.05


def _for_set_of(size: int, problem: Problem) -> Problem:
    """The problem of choosing up to `size` users, each of whom hears the others leak."""
    assert problem.error_var is not None
    n_rx, n_tx = problem.h.shape[2:]
    shares = np.full(len(problem.h), 1 / size)
    n_foreign = np.full(len(problem.h), max(min(size * n_rx, n_tx) - n_rx, 1), float)
    h = leakage.discounted(problem.h, problem.error_var, problem.power * (1 - shares), n_foreign)
    return replace(problem, h=h, max_users=size)


def _expected_rate(problem: Problem, chosen: np.ndarray | Streams) -> float:
    members = among(problem, chosen, caution=_CAUTION)
    return members.rate(np.arange(len(members.h)))


def select_with_errors(rule: Rule, problem: Problem, *, may_replace: bool) -> np.ndarray | Streams:
    """What `rule` chooses, thinned. With `may_replace`, its best user alone competes too."""
    assert problem.error_var is not None
    chosen = rule(_for_set_of(problem.max_users, problem))
    users = chosen.users() if isinstance(chosen, Streams) else chosen
    if problem.error_var[users].max(initial=0) * problem.power < _HARMLESS and not may_replace:
        return chosen
    best, best_rate = chosen, _expected_rate(problem, chosen)
    for size in range(len(chosen) - 1, 0, -1):
        rate = _expected_rate(problem, chosen[:size])
        if rate >= best_rate:
            best, best_rate = chosen[:size], rate
    if may_replace and problem.max_users > 1:
        alone = rule(_for_set_of(1, problem))
        if _expected_rate(problem, alone) > best_rate:
            return alone
    return best
