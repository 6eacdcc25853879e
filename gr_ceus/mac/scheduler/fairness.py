"""Fairness: from the users' state to their weights. The proportional kind seeks Σ log rate."""

from collections.abc import Callable, Container, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gr_ceus.core.plug_ins import blaming, find
from gr_ceus.core.problem import UserState
from gr_ceus.settings.checks import real_number

# In bit/s/Hz. Puts a newcomer first in line without making its weight infinite.
_LEAST_THROUGHPUT = 1e-3

Fairness = Callable[[UserState], ArrayLike]
FAIRNESS: dict[str, Fairness] = {
    "none": lambda state: np.ones(len(state)),
    "proportional": lambda state: 1 / (state.mean_rates + _LEAST_THROUGHPUT),
}


def find_fairness(given: str | Fairness, name: str = "fairness") -> Fairness:
    """From a name in `FAIRNESS`, a function or its dotted name."""
    return find(given, name, FAIRNESS, "myparts.fairness")


def weights_by(fairness: Fairness, state: UserState) -> np.ndarray:
    """Checked. If all are zero, as for queues that are all empty, the users count alike."""
    with blaming("fairness"):
        weights = np.array(fairness(state), float)
        if weights.shape != (len(state),):
            raise ValueError(
                f"fairness must return a weight for each of the {len(state)} users; "
                f"got shape {weights.shape}"
            )
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError(
                f"fairness returned NaN, infinity or a negative weight: {weights!s:.60}"
            )
    return weights / weights.max() if weights.any() else np.ones(len(state))


class ProportionalFair:
    """Weighs user k by 1 / T_k, where T_k ← T_k + (r_k − T_k) / window after each schedule.

    r_k is its rate in that schedule, in bit/s/Hz (Viswanath, Tse and Laroia, 2002).
    """

    def __init__(self, window: float = 100) -> None:
        self.window = real_number(window, "window", 1)
        self._throughput: dict[int, float] = {}

    @property
    def has_begun(self) -> bool:
        return bool(self._throughput)

    def set_mean(self, user: int, rate: float) -> None:
        self._throughput[user] = max(rate - _LEAST_THROUGHPUT, 0.0)

    def means(self, users: Sequence[int]) -> np.ndarray:
        return np.array([self._throughput.get(user, 0.0) for user in users])

    def weights(self, users: Sequence[int]) -> np.ndarray:
        return 1 / (self.means(users) + _LEAST_THROUGHPUT)

    def record(
        self, users: Sequence[int], rates: Mapping[int, float], idle: Container[int] = ()
    ) -> None:
        """Note one schedule's `rates` by user. Whoever is not among `users` is forgotten.

        The means of those who were `idle` are held.
        """
        means = {user: self._throughput.get(user, 0.0) for user in users}
        self._throughput = {
            user: mean if user in idle else mean + (rates.get(user, 0.0) - mean) / self.window
            for user, mean in means.items()
        }
