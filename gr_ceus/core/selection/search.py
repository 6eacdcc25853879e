"""The three ways to search over sets of users: greedy, beam and exhaustive.

Each loop is built from functions of (context, users). The same source runs interpreted, around
any Python score or precoding scheme, and compiled, around kernels.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from gr_ceus.numerics.jit import ZERO, leaf

Score = Callable[[Any, np.ndarray], np.ndarray]  # a figure of S + t, for each user t
Rate = Callable[[Any, np.ndarray], float]
RatesAfter = Callable[[Any, np.ndarray, int], np.ndarray]  # R(S + t), for each t from a first one
# By size, from the empty set: the users, in the first `size` columns of each row, and the rates.
BestSets = tuple[np.ndarray, np.ndarray]

# A gain within rounding error is a tie, and ties go to the lower index or the smaller set.
_MARGIN = 1 + 1e-12
# Pastes a loop into the kernel that calls it. As a routine, all that it calls would compile twice.
inlined: Callable[[Any], Any] = numba.njit(inline="always")


@leaf
def best_candidate(scores: np.ndarray, weights: np.ndarray, chosen: np.ndarray) -> int:
    """The best user who is not chosen and has weight, or -1."""
    for user in chosen:
        scores[user] = np.nan
    best, top = -1, -np.inf
    for user in range(min(len(scores), len(weights))):
        score = scores[user]
        if score >= top and (score > top or best < 0) and weights[user] > 0:
            best, top = user, score
    return best


def greedy_loop(
    score: Score, rate: Rate | None, look_ahead: int = 0
) -> Callable[[Any, int], np.ndarray]:
    """Add the user with the best score until the rate, if given, stops rising.

    It tries `look_ahead` more users before it believes that.
    """

    def select(context: Any, max_users: int) -> np.ndarray:
        chosen = np.empty(max_users, np.int64)
        n_kept, best_rate = 0, 0.0
        for size in range(max_users):
            so_far = chosen[:size]
            chosen[size] = best_candidate(score(context, so_far), context.weights, so_far)
            if chosen[size] < 0:
                break
            new_rate = size + 1.0 if rate is None else rate(context, chosen[: size + 1])
            if new_rate > best_rate * _MARGIN:
                n_kept, best_rate = size + 1, new_rate
            elif size - n_kept >= look_ahead:
                break
        return chosen[:n_kept]

    return select


@leaf
def _has(users: np.ndarray, user: int) -> bool:
    for member in users:  # noqa: SIM110, Numba has no generator expressions
        if member == user:
            return True
    return False


@leaf
def _owners_after(members: np.ndarray, candidate: int, group: int) -> int:
    owners = 1
    for i in range(len(members)):
        repeated = members[i] // group == candidate // group
        for j in range(i):
            repeated |= members[j] // group == members[i] // group
        owners += not repeated
    return owners


@leaf
def _offer(
    sets: np.ndarray, rates: np.ndarray, members: np.ndarray, user: int, rate: float
) -> None:
    """Put members + user in place of the worst kept set, unless it is kept already."""
    size = len(members)
    for kept in range(len(rates)):
        same = rates[kept] > 0 and _has(sets[kept, : size + 1], user)
        for member in members:
            same = same and _has(sets[kept, : size + 1], member)
        if same:
            return
    place = len(rates) - 1
    while place > 0 and rate > rates[place - 1] * _MARGIN:
        rates[place] = rates[place - 1]
        for i in range(size + 1):
            sets[place, i] = sets[place - 1, i]
        place -= 1
    rates[place], sets[place, size] = rate, user
    for i in range(size):
        sets[place, i] = members[i]


def beam_loop(rates_after: RatesAfter) -> Callable[[Any, int, int, int, int], BestSets]:
    """Keep the `width` best sets of each size, and return the very best of each.

    Candidates come in consecutive groups of `group`, of which a set may touch `max_groups`.
    """

    def select(context: Any, max_size: int, width: int, group: int, max_groups: int) -> BestSets:
        sets = np.empty((max_size + 1, width, max_size), np.int64)
        rates = np.zeros((max_size + 1, width))
        for size in range(max_size):
            for kept in range(width):
                if rates[size, kept] == 0 and size + kept > 0:
                    break
                members = sets[size, kept, :size]
                trial = rates_after(context, members, ZERO)
                for user in range(len(trial)):
                    if (
                        trial[user] > rates[size + 1, width - 1] * _MARGIN
                        and _owners_after(members, user, group) <= max_groups
                    ):
                        _offer(sets[size + 1], rates[size + 1], members, user, trial[user])
        return sets[:, 0], rates[:, 0]

    return select


def best_size(rates: np.ndarray) -> int:
    best, listed = 0, rates.tolist()
    for size, rate in enumerate(listed):
        if rate > listed[best] * _MARGIN:
            best = size
    return best


def exhaustive_loop(rates_after: RatesAfter) -> Callable[[Any, int, int], np.ndarray]:
    """Try every set of up to `max_users`, smallest first."""

    def select(context: Any, max_users: int, n_users: int) -> np.ndarray:
        members, best = np.empty(max_users, np.int64), np.empty(max_users, np.int64)
        best_size, best_rate = 0, 0.0
        for size in range(max_users):
            for i in range(size):
                members[i] = i
            while True:
                first = members[size - 1] + 1 if size else ZERO
                trial = rates_after(context, members[:size], first)
                for user in range(first, n_users):
                    if trial[user] > best_rate * _MARGIN:
                        best_size, best_rate, best[size] = size + 1, trial[user], user
                        for i in range(size):
                            best[i] = members[i]
                moving = size - 1  # step to the next combination that leaves a later user
                while moving >= 0 and members[moving] == n_users - 1 - size + moving:
                    moving -= 1
                if moving < 0:
                    break
                members[moving] += 1
                for i in range(moving + 1, size):
                    members[i] = members[i - 1] + 1
        return best[:best_size]

    return select
