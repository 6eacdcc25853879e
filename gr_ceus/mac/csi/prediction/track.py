"""One user's recent estimates, and which new ones belong with them."""

import math
from enum import Enum

import numpy as np

from gr_ceus.mac.csi.prediction import learning, window
from gr_ceus.mac.csi.prediction.alignment import usual_layouts

_REACH = 32  # sounding periods: an estimate further from the newest starts another track
_POWER_RANGE = 1e6  # and so does one whose power is off by this factor
_MOST_LATE = 8  # and so does the next of so many late ones in a row


class Arrival(Enum):
    """What an estimate turned out to be."""

    NEWEST = "newest"
    STALE = "stale"  # no newer than one before it
    DUPLICATE = "duplicate"


class Track:
    """Inside, times count from the first estimate, and its power is 1."""

    def __init__(
        self, h: np.ndarray, power: float, time: float, error_var: float, turn: int
    ) -> None:
        self.shape = h.shape
        self.newest = self._origin = time
        self.n_seen, self._n_late = 1, 0
        self._unit = max(power, 1e-200)
        self._state = learning.empty_state(turn)
        self._period = self._state["spectrum"]["period"]
        self._rows = window.empty_rows(h.size)
        self._turns = np.ones(len(h), complex)  # those of the newest estimate
        self._layouts = usual_layouts(len(h))
        self.n_bytes = self._state.nbytes + self._rows.nbytes + self._turns.nbytes
        self._learn(h, 0.0, error_var, 1.0)

    def leads_to(self, time: float) -> bool:
        """Whether `time` is soon after the newest estimate."""
        return self.n_seen > 1 and 0 < time - self.newest <= _REACH * self._period.item()

    def add(self, h: np.ndarray, power: float, time: float, error_var: float) -> Arrival | None:
        """Learn from an estimate. Returns None if it cannot belong to this track."""
        gap, elapsed, power = time - self.newest, time - self._origin, power / self._unit
        if h.shape != self.shape or not 1 / _POWER_RANGE < power < _POWER_RANGE:
            return None
        is_late = gap <= 0
        if is_late and window.holds(self._state["window"][0], elapsed, power):
            return Arrival.DUPLICATE
        if self.n_seen == 1 and not is_late:
            self._period[0] = gap
        elif self.n_seen == 1 or abs(gap) > _REACH * self._period.item():
            return None
        self._n_late = self._n_late + 1 if is_late else 0
        if self._n_late > _MOST_LATE:
            return None
        if not self._learn(h, elapsed, error_var, power):
            return None
        self.n_seen += 1
        if is_late:
            return Arrival.STALE
        self.newest = time
        return Arrival.NEWEST

    def predict(self, time: float) -> tuple[np.ndarray, float]:
        now, horizon = self.newest - self._origin, max(time - self.newest, 0.0)
        h, scale = np.empty(self.shape, complex), math.sqrt(self._unit)
        variance = learning.predict(self._state, self._rows, self._turns, now, horizon, scale, h)
        return h, variance * self._unit

    def _learn(self, h: np.ndarray, time: float, error_var: float, power: float) -> bool:
        """Returns False for a late estimate that is at odds with those held."""
        state, rows, stated = self._state, self._rows, min(error_var / self._unit, _POWER_RANGE)
        given = h, self._unit**-0.5, time, stated, power, self._n_late > 0
        rounds = learning.take_in(state, rows, self._turns, self._layouts, *given)
        if rounds > 0:
            learning.refit(state, rows, len(h), h[0].size, rounds)
        return rounds != learning.REFUSED
