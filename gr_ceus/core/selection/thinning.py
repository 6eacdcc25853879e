"""Selection when the estimates have errors: fewer users leak less into each other.

The rule sees channels discounted for the leakage of a full set. The users or streams that it took
last are then dropped, while that raises the expected rate.
"""

import math
from dataclasses import replace

import numpy as np

from gr_ceus.core import leakage
from gr_ceus.core.arguments import total_energy
from gr_ceus.core.coherence import coherent_stride, sampled
from gr_ceus.core.precoding.combining import tuned_modes
from gr_ceus.core.precoding.coordinated import coordinated_bd, share_out_streams
from gr_ceus.core.problem import Problem, Rule
from gr_ceus.core.selection.streams import Streams
from gr_ceus.numerics.jit import kernel

# A real code needs about this much more SINR than Shannon's bound. That costs most where streams
# are many and weak, so counting it sends near-ties to fewer users.
_CODING_GAP = 1.8
# Leakage below this share of the noise is no reason to change what a rule would do.
_HARMLESS = 0.05


def _expected_rate(problem: Problem, chosen: np.ndarray | Streams) -> float:
    if isinstance(chosen, Streams):
        members = leakage.for_set(problem, chosen.owners, 1)
        members.h, _ = tuned_modes(members.h, chosen.modes, members.power, members.given_weights)
    else:
        members = leakage.for_users(problem, chosen)
    members.power /= _CODING_GAP
    everyone = np.arange(len(chosen))
    if members.scheme is coordinated_bd:  # the quick trial, by which the rule has stopped too
        return share_out_streams(members.h, everyone, members.power, members.given_weights)[1]
    return members.rate(everyone)


@kernel
def _most_alone(h: np.ndarray, error_var: np.ndarray, power: float) -> float:
    """No single user's expected rate is above this, by Jensen's inequality."""
    _, n_subcarriers, n_rx, _ = h.shape
    most = 0.0
    for user in range(len(h)):
        most = max(most, total_energy(h[user]) / n_subcarriers + n_rx * error_var[user])
    return n_rx * math.log2(1 + power / _CODING_GAP * most / n_rx)


def select_with_errors(rule: Rule, problem: Problem, *, seeks_rate: bool) -> np.ndarray | Streams:
    """What `rule` chooses, thinned.

    A rule that `seeks_rate` and nothing else sees only a sample of the subcarriers, and is asked
    again for its best user alone. Any other is asked once, and its first choice is always kept.
    """
    assert problem.error_var is not None
    errors, harmless = problem.error_var, _HARMLESS / problem.power
    if errors.max() < harmless:
        return rule(leakage.for_any_set(problem, problem.max_users))
    # Sets of one size differ less than sets of different sizes, so the rule gets a finer sample.
    fine = coarse = problem
    if (stride := coherent_stride(problem.h)) > 1:
        fine = replace(problem, h=sampled(problem.h, stride // 2)) if seeks_rate else problem
        coarse = replace(problem, h=sampled(problem.h, stride))
    best = rule(leakage.for_any_set(fine, problem.max_users))
    users = best.owners if isinstance(best, Streams) else best
    if problem.max_users == 1 or not len(best):
        return best
    if not seeks_rate and errors[users].max() < harmless:
        return best
    best_rate = _expected_rate(coarse, best)
    while len(best) > 1 and (rate := _expected_rate(coarse, best[:-1])) >= best_rate:
        best, best_rate = best[:-1], rate
    if best_rate > _most_alone(coarse.h, errors, problem.power):
        return best
    alone = rule(leakage.for_any_set(fine, 1)) if seeks_rate else best[:1]
    return alone if _expected_rate(coarse, alone) > best_rate else best
