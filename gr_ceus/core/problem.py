"""What a selection rule is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gr_ceus.core import arguments
from gr_ceus.core.plan import achieved_sinr
from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.precoding.coordinated import coordinated_bd, coordinated_rate
from gr_ceus.core.schemes import Scheme
from gr_ceus.core.selection.band import Band, bd_rate, make_band
from gr_ceus.core.selection.set_rates import bd_rates_after

ENDLESS_BYTES = 1.25e14  # stand for a queue that never runs dry


@dataclass(frozen=True, eq=False)
class UserState:
    """What the base station knows of the users beside their channels. Each array is (user,)."""

    ids: np.ndarray
    """By which payloads and schedules know them."""
    mean_rates: np.ndarray
    """In bit/s/Hz, over about the last `fairness_window` schedules. A newcomer's is 0."""
    queued_bytes: np.ndarray
    """What waits to be sent. Where there are no queues, as in a sweep, all have 1.25e14."""
    oldest_ages: np.ndarray
    """The seconds for which each one's oldest payload has waited, and 0 if it has none."""

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    def without_queues(cls, ids: ArrayLike, mean_rates: ArrayLike) -> "UserState":
        """Of users who always have data."""
        users, rates = np.array(ids, int), np.array(mean_rates, float)
        return cls(users, rates, np.full(len(users), ENDLESS_BYTES), np.zeros(len(users)))


@dataclass(eq=False)
class Problem:
    """One selection: the channels, the limits, and the rate of any set of users."""

    h: np.ndarray
    """(user, subcarrier, rx, tx). Antennas that a user lacks are rows of zeros.

    Under `coordinated_bd` each user has one row, which is its strongest eigenmode.
    """
    power: float
    """Total transmit power over unit noise, linear."""
    given_weights: np.ndarray
    """(user,): how much each user's rate counts. Proportional fairness acts through these."""
    max_users: int
    """The most users that the rule may choose."""
    scheme: Scheme = block_diagonalize
    """The precoding that will serve them."""
    rng: np.random.Generator | int | None = None
    """For a rule that draws at random: give it to `numpy.random.default_rng`."""
    turn: int = 0
    """Counts the schedules, for a rule that takes turns."""
    threads: int = 1
    """How many threads the rule may use."""
    error_var: np.ndarray | None = None
    """(user,), or None if the estimates are exact. A rule gets `h` already discounted for it."""
    all_antennas: np.ndarray | None = None
    """Under `coordinated_bd`, the whole channels of which `h` has the strongest eigenmodes."""
    given_state: UserState | None = None
    """As the caller of `schedule` gave it. Read `state`."""

    @cached_property
    def state(self) -> UserState:
        """Each user's id, mean rate, queued bytes and oldest payload's age, in the order of `h`."""
        count = len(self.h)
        return self.given_state or UserState.without_queues(np.arange(count), np.zeros(count))

    @cached_property
    def weights(self) -> np.ndarray:
        """(user,), at most 1. Zero for a user who must not be chosen or has no channel."""
        return self.band.weights[: len(self.h)]

    @property
    def uses_bd(self) -> bool:
        """Whether the scheme is block diagonalization, whose rates have fast kernels."""
        return self.scheme is block_diagonalize

    def rate(self, users: np.ndarray) -> float:
        """R(S): the weighted sum rate under the scheme, as a mean over subcarriers."""
        users = self._indices(users)
        if self.uses_bd:
            return bd_rate(self.band, users)
        if not len(users):
            return 0.0
        if self.scheme is coordinated_bd:
            h = self.h if self.all_antennas is None else self.all_antennas
            return coordinated_rate(h, users, self.power, self.given_weights)
        beams, combiners = self.scheme(self.h, users, self.power, self.given_weights)
        nats = np.log1p(achieved_sinr(self.h, users, beams, combiners))
        weights = self.given_weights[users].repeat(self.h.shape[2])
        return float((nats @ weights).sum()) / (len(nats) * math.log(2))

    def rates_after(self, chosen: np.ndarray, first: int = 0) -> np.ndarray:
        """R(S + t) for each user t from `first` on; zero for those who cannot join."""
        chosen = self._indices(chosen)
        if self.uses_bd:
            return bd_rates_after(self.band, chosen, max(first, 0))
        rates = np.zeros(len(self.h))
        for user in np.setdiff1d(np.flatnonzero(self.weights), [*range(first), *chosen]):
            rates[user] = self.rate(np.append(chosen, user))
        return rates

    @cached_property
    def band(self) -> Band:
        """The channels as the selection kernels take them."""
        return make_band(self.h, self.power, self.given_weights, 0, self.h.shape[1])

    def _indices(self, users: ArrayLike) -> np.ndarray:
        # Kernels do not check bounds, and a user's own rule may pass anything.
        return arguments.users(users, len(self.h))


Rule = Callable[[Problem], Any]
