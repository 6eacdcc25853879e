"""One user's recent estimates, and what has been learned from them."""

import math
from enum import Enum

import numpy as np

from gr_ceus.numerics.jit import kernel
from gr_ceus.station.prediction.alignment import Aligner
from gr_ceus.station.prediction.errors import Backtest, Jumps
from gr_ceus.station.prediction.smoothing import smooth
from gr_ceus.station.prediction.spectrum import Spectrum
from gr_ceus.station.prediction.window import Window

_OVERHEAD_BYTES = 2**17  # of a track, beside its window
_REACH = 32  # sounding periods: an estimate further from the newest starts another track
_POWER_RANGE = 1e6  # and so does one whose power is off by this factor
_MOST_LATE = 8  # and so does the next of so many late ones in a row
_FARTHEST = 1e6  # sounding periods: the longest horizon

_ENOUGH = 4  # estimates, before which the newest is given as it is
_LEARNING = 16  # estimates after a start or a change, at each of which the spectrum is fitted
_REFIT_EVERY = 16

# An estimate's squared distance from its guess, over what was expected.
_REFIT = 2.0  # calls for a fit at once
_CHANGE = 4.0  # means that the motion has changed, and the estimates held would mislead
_FEW_ENTRIES = 16  # with fewer entries it scatters widely, and a change takes more
_UNRELATED = 0.8  # the same over its power: a correlation below 0.6


class Arrival(Enum):
    """What an estimate turned out to be."""

    NEWEST = "newest"
    STALE = "stale"  # no newer than one before it
    DUPLICATE = "duplicate"


class Track:
    """Inside, times count from the first estimate, and its power is 1."""

    def __init__(self, h: np.ndarray, power: float, time: float, error_var: float) -> None:
        self.shape = h.shape
        self.newest = self._origin = time
        self.n_seen = 0
        self._unit = max(power, 1e-200)
        self._window = Window(h.size)
        self._spectrum = Spectrum(self._window)
        self._aligner = Aligner(len(h), h[0].size)
        self._backtest: Backtest | None = None
        self._jumps = Jumps()
        self._turns = self._aligner.turns.copy()  # those of the newest estimate
        self._n_late = self._n_steady = self._n_since_fit = 0
        self.n_bytes = self._window.rows.nbytes + self._aligner.misses.nbytes + _OVERHEAD_BYTES
        self._begin(self._scaled(h), 0.0, self._share(error_var), 1.0)

    def leads_to(self, time: float) -> bool:
        """Whether `time` is soon after the newest estimate."""
        return self.n_seen > 1 and 0 < time - self.newest <= _REACH * self._spectrum.period

    def add(self, h: np.ndarray, power: float, time: float, error_var: float) -> Arrival | None:
        """Learn from an estimate. Returns None if it cannot belong to this track."""
        gap, elapsed, power = time - self.newest, time - self._origin, power / self._unit
        if h.shape != self.shape or not 1 / _POWER_RANGE < power < _POWER_RANGE:
            return None
        is_late = gap <= 0
        if is_late and self._window.holds(elapsed, power):
            return Arrival.DUPLICATE
        if self.n_seen == 1 and not is_late:
            self._spectrum.period = gap
        elif self.n_seen == 1 or abs(gap) > _REACH * self._spectrum.period:
            return None
        self._n_late = self._n_late + 1 if is_late else 0
        if self._n_late > _MOST_LATE:
            return None
        if not self._learn(self._scaled(h), elapsed, self._share(error_var), power):
            return None
        if is_late:
            return Arrival.STALE
        self.newest, self._turns[:] = time, self._aligner.turns
        return Arrival.NEWEST

    def predict(self, time: float) -> tuple[np.ndarray, float]:
        window, spectrum = self._window, self._spectrum
        now, horizon = (
            self.newest - self._origin,
            min(max(time - self.newest, 0), _FARTHEST * spectrum.period),
        )
        variance, slot = spectrum.aim(now + horizon), window.order[-1]
        if self._backtest is None:
            guess, variance = window.rows[slot], window.stated[slot]
        elif self._n_steady < _ENOUGH:
            guess, variance = window.rows[slot], spectrum.error_of_slot(slot)
        else:
            guess = window.combine(spectrum.weights)
            variance = self._backtest.correct(variance, horizon)
        # A jump is seen half a period after it happens, on average.
        variance += self._jumps.risk(now, now + horizon + spectrum.period / 2)
        h = np.empty(self.shape, complex)
        _restore(guess, self._turns, math.sqrt(self._unit), h.reshape(len(h), -1))
        return h, float(max(variance, 0) * self._unit)

    def _share(self, error_var: float) -> float:
        return min(error_var / self._unit, _POWER_RANGE)

    def _scaled(self, h: np.ndarray) -> np.ndarray:
        return (h.ravel() * self._unit**-0.5).astype(np.complex64)

    def _learn(self, estimate: np.ndarray, time: float, stated: float, power: float) -> bool:
        """Returns False for a late estimate that is at odds with those held."""
        window, spectrum = self._window, self._spectrum
        expected = spectrum.aim(time) + spectrum.noise + stated
        distance = self._aligner.match(estimate, window.combine(spectrum.weights))
        is_unrelated = distance > _UNRELATED * power
        bound = _CHANGE * (1 if is_unrelated else max(_FEW_ENTRIES / len(estimate), 1))
        if distance > bound * expected and (is_unrelated or self._n_steady >= _LEARNING):
            if self._n_late:
                return False
            if is_unrelated:
                self._jumps.add(time, distance - expected)
            else:
                spectrum.doubt()
                self._n_steady = 0
            self._begin(estimate, time, stated, power)
            return True
        slot = window.put(estimate, time=time, stated=stated, power=power)
        spectrum.fill(slot, expected)
        smooth(window, slot, spectrum, self._aligner)
        self.n_seen += 1
        self._n_steady += 1
        self._n_since_fit += 1
        is_due = self._n_since_fit >= _REFIT_EVERY or distance > _REFIT * expected
        if self._n_steady <= _LEARNING or (is_due and len(window) >= _ENOUGH):
            self._fit(rounds=1 if self._n_since_fit >= _REFIT_EVERY else 2)
        if window.is_full():
            spectrum.vacate(window.order[0])
        return True

    def _begin(self, estimate: np.ndarray, time: float, stated: float, power: float) -> None:
        """Let go of all earlier estimates, but not of what they taught."""
        self._window.clear()
        self._spectrum.vacate_all()
        expected = self._spectrum.aim(time) + self._spectrum.noise + stated
        slot = self._window.put(estimate, time=time, stated=stated, power=power)
        self._spectrum.fill(slot, expected)
        self.n_seen += 1

    def _fit(self, rounds: int) -> None:
        gram = self._window.gram()
        self._spectrum.fit(gram, rounds)
        self._aligner.learn_gain(self._window.gain_variance())
        self._backtest = Backtest(self._window, gram, self._spectrum)
        self._n_since_fit = 0


@kernel
def _restore(guess: np.ndarray, turns: np.ndarray, scale: float, h: np.ndarray) -> None:
    """Give `guess` the units, phase and ramp of the estimate that was aligned by `turns`."""
    for k in range(h.shape[0]):
        factor = turns[k].conjugate() * scale
        for pair in range(h.shape[1]):
            h[k, pair] = guess[k * h.shape[1] + pair] * factor
