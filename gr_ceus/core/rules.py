"""The selection rules by name. A rule takes a `Problem` and returns users in order of selection."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gr_ceus.core.greedy import greedy
from gr_ceus.core.plug_ins import RuleError as RuleError
from gr_ceus.core.plug_ins import find
from gr_ceus.core.problem import Problem, Rule
from gr_ceus.core.selection import compared_scores
from gr_ceus.core.selection.conditional_entropy import (
    select_for_bd,
    select_for_coordinated_bd,
    sum_conditional_entropy,
)
from gr_ceus.core.selection.search import beam_loop, best_size, exhaustive_loop
from gr_ceus.core.selection.set_rates import bd_beam, bd_exhaustive
from gr_ceus.core.selection.streams import select_streams
from gr_ceus.core.selection.threaded import select_on_threads, useful_threads
from gr_ceus.numerics.lanes import WIDTH
from gr_ceus.settings.checks import whole_number

BEAM_WIDTH = 20

_greedy = partial(greedy, kind="weighted")
_by_entropy = _greedy(
    lambda problem, chosen: sum_conditional_entropy(problem.band, chosen)[: len(problem.h)]
)
_by_rate = _greedy(Problem.rates_after)


def conditional_entropy(problem: Problem) -> np.ndarray:
    terms = problem.power, problem.given_weights, problem.max_users
    if problem.all_antennas is not None:
        return select_for_coordinated_bd(problem.h, problem.all_antennas, *terms)
    if not problem.uses_bd:
        return _by_entropy(problem)
    if problem.threads > 1 and useful_threads(problem) > 1:
        return select_on_threads(problem)
    return select_for_bd(problem.h, *terms)


def _shortlist_then_rate(shortlist: Rule) -> Rule:
    def rule(problem: Problem) -> np.ndarray:
        listed = np.sort(shortlist(problem))
        if not len(listed):
            return listed
        among = replace(problem, h=problem.h[listed], given_weights=problem.given_weights[listed])
        if problem.all_antennas is not None:
            among.all_antennas = problem.all_antennas[listed]
        return listed[_by_rate(among)]

    return rule


def beam(problem: Problem) -> np.ndarray:
    """Keep the best sets of each size by rate. Never worse than conditional entropy."""
    shape = (problem.max_users, BEAM_WIDTH, 1, problem.max_users)
    if problem.uses_bd:
        sets, rates = bd_beam(problem.band, *shape)
    else:
        sets, rates = beam_loop(Problem.rates_after)(problem, *shape)
    size = best_size(rates)
    return max(sets[size, :size], conditional_entropy(problem), key=problem.rate)


def exhaustive_limit(
    n_rx: int, n_tx: int, n_subcarriers: int, max_users: int, uses_bd: bool
) -> int:
    """How many sets can be searched in a few minutes."""
    if not uses_bd:
        return 100_000 // n_subcarriers
    cost = max(1, (max_users * n_rx) ** 2 * n_tx // 512)  # relative to M = 8, N = 2
    if max_users * n_rx > n_tx:
        cost *= 50  # such sets take the rank-revealing route
    return 1_000_000_000 // (cost * n_subcarriers)


def exhaustive(problem: Problem) -> np.ndarray:
    n_users, n_subcarriers, n_rx, n_tx = problem.h.shape
    count = sum(math.comb(n_users, size) for size in range(1, problem.max_users + 1))
    limit = exhaustive_limit(n_rx, n_tx, n_subcarriers, problem.max_users, problem.uses_bd)
    if problem.all_antennas is not None:
        limit = 2_000_000 * 8**3 // (max(n_tx, 8) ** 3 * -(-n_subcarriers // WIDTH))
    if count > limit:
        raise ValueError(
            f"algorithm 'exhaustive' would search {count:,} sets of up to {problem.max_users} of "
            f"{n_users} users, and stops at {limit:,} of this size; use 'beam' or lower max_users"
        )
    if problem.uses_bd:
        return bd_exhaustive(problem.band, problem.max_users)
    return exhaustive_loop(Problem.rates_after)(problem, problem.max_users, n_users)


def _blind_group(problem: Problem) -> tuple[np.ndarray, int]:
    """The users who can be served, and how many fit at once whichever they are."""
    eligible = np.flatnonzero(problem.weights)
    n_rx, n_tx = problem.h.shape[2:]
    return eligible, min(problem.max_users, -(-n_tx // n_rx), len(eligible))


def round_robin(problem: Problem) -> np.ndarray:
    eligible, size = _blind_group(problem)
    turn = whole_number(problem.turn, "turn", 0)
    # With errors only the first of a group is sure to be served, so each user takes a turn at that.
    step = size if problem.error_var is None else 1
    return eligible.take(turn * step % max(len(eligible), 1) + np.arange(size), mode="wrap")


def random(problem: Problem) -> np.ndarray:
    eligible, size = _blind_group(problem)
    try:
        rng = np.random.default_rng(problem.rng)
    except (TypeError, ValueError) as error:
        raise ValueError(f"rng must be a Generator or a seed; got {problem.rng!r}") from error
    return rng.permutation(eligible)[:size]


RULES: dict[str, Rule] = {
    "conditional_entropy": conditional_entropy,
    "beam": beam,
    "streams": select_streams,
    "exhaustive": exhaustive,
    "c_algorithm": _by_rate,
    "n_algorithm": _shortlist_then_rate(
        _greedy(compared_scores.projected_energy, check_rate=False)
    ),
    "row_norm": _shortlist_then_rate(_greedy(compared_scores.row_norm_product, check_rate=False)),
    "upper_bound": _greedy(compared_scores.capacity_gain),
    "chordal": _greedy(compared_scores.chordal_distance),
    "round_robin": round_robin,
    "random": random,
}


def find_rule(name_or_function: str | Rule, name: str = "algorithm") -> Rule:
    """A rule, from a name in `RULES`, a function, or a dotted name such as "myrules.rule".

    A dotted name is imported, from Python's path or else the current directory. That runs the
    module's code, so never pass a string that came in a message. Errors call the argument `name`.
    """
    return find(name_or_function, name, RULES, "myrules.rule")
