"""`greedy`: a selection rule from a score, with the users' weights applied as suits the score."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial, update_wrapper
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gr_ceus.core.precoding.coordinated import LOOK_AHEAD, coordinated_bd
from gr_ceus.core.problem import Problem, Rule
from gr_ceus.core.selection.search import greedy_loop
from gr_ceus.settings.checks import choice

Score = Callable[[Problem, np.ndarray], ArrayLike]
_NOBODY = np.zeros(0, np.int64)
_LOUDER = 1e3  # in amplitude. A rate then grows by a few times, and a gain by a thousand.
_RANK_WARNING = (
    "the users' weights differ, and greedy's score is no rate, so no weighting of it is sure to be "
    "fair: it may do worse than it deserves. Return a rate such as log2(1 + SNR), or give greedy "
    'kind="rate", "rank" or "weighted".'
)


def _scores(score: Score, problem: Problem, chosen: np.ndarray) -> np.ndarray:
    values = np.array(score(problem, chosen), float)
    if values.shape != (len(problem.h),):
        raise ValueError(
            f"algorithm must score each of the {len(problem.h)} users; got shape {values.shape}"
        )
    return values


def _as_rate(score: Score, problem: Problem, chosen: np.ndarray) -> np.ndarray:
    return _scores(score, problem, chosen) * problem.weights.clip(1e-300)


def _as_rank(score: Score, problem: Problem, chosen: np.ndarray) -> np.ndarray:
    values = _scores(score, problem, chosen)
    if len(finite := values[np.isfinite(values)]):
        values = 1 + 2 * (values - finite.min()) / (np.ptp(finite) or 1.0)
    return values * problem.weights.clip(1e-300)


_WEIGHTINGS = {"rate": _as_rate, "rank": _as_rank, "weighted": _scores}


class _Guess:
    """Finds the kind of a score by trying it on other weights and on stronger channels."""

    def __init__(self, score: Score) -> None:
        self._score = score
        self._grows_as_a_rate: bool | None = None

    def _first_scores(self, problem: Problem, **changes: Any) -> np.ndarray:
        return _scores(self._score, replace(problem, rng=deepcopy(problem.rng), **changes), _NOBODY)

    def kind(self, problem: Problem) -> str:
        alike = self._first_scores(problem, given_weights=np.sign(problem.given_weights))
        if not np.array_equal(alike, self._first_scores(problem), equal_nan=True):
            return "weighted"
        if self._grows_as_a_rate is None:
            loud, louder = (self._first_scores(problem, h=problem.h * _LOUDER**n) for n in (1, 2))
            is_a_gain = (abs(louder) > 30 * abs(loud)).any()
            self._grows_as_a_rate = not is_a_gain
        if self._grows_as_a_rate and not (alike[np.isfinite(alike)] < 0).any():
            return "rate"
        warnings.warn(_RANK_WARNING, stacklevel=1)  # from one place, and so only once
        return "rank"


def greedy(score: Score, *, check_rate: bool = True, kind: str | None = None) -> Rule:
    """A rule that keeps adding the user with the best `score(problem, chosen)[user]`.

    It stops at `problem.max_users` or, with `check_rate`, once the sum rate stops rising.

    Where the users' weights differ, as under fairness, the `kind` of the score says how they apply.
    A "rate", in any unit, is multiplied by them. Of a "rank" only the order counts: it is scaled to
    run from 1 to 3 first. A "weighted" score heeds `problem.weights` itself, and is left alone.

    Without a `kind`, a score that changes with the weights is "weighted". One that can be negative,
    or that grows in proportion to the channel's gain, is a "rank", with a warning. Any other is a
    "rate".
    """
    choice(kind or "rate", "kind", _WEIGHTINGS)
    guess = _Guess(score)

    def rule(problem: Problem) -> np.ndarray:
        weights, weighting = problem.given_weights, _scores
        if weights.any() and np.ptp(weights[weights > 0]):
            weighting = _WEIGHTINGS[kind or guess.kind(problem)]
        rate = Problem.rate if check_rate else None
        look_ahead = LOOK_AHEAD if problem.scheme is coordinated_bd else 0
        return greedy_loop(partial(weighting, score), rate, look_ahead)(problem, problem.max_users)

    return update_wrapper(rule, score, updated=())  # so that a recording has its name
