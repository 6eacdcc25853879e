"""Proportional fairness: weights that steer the schedule towards the largest Σ log throughput."""

from collections.abc import Container, Mapping, Sequence

import numpy as np

from gr_ceus.settings.checks import real_number

# In bit/s/Hz. Puts a newcomer first in line without making its weight infinite.
_LEAST_THROUGHPUT = 1e-3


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

    def weights(self, users: Sequence[int]) -> np.ndarray:
        return 1 / np.array([self._throughput.get(user, 0.0) + _LEAST_THROUGHPUT for user in users])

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
