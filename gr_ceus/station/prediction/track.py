"""One user's recent estimates, and what has been learned from them."""

import math
from enum import Enum

import numpy as np

from gr_ceus.station.prediction.alignment import Aligner
from gr_ceus.station.prediction.errors import Backtest, Jumps
from gr_ceus.station.prediction.smoothing import smooth
from gr_ceus.station.prediction.spectrum import Spectrum

_SLOTS = 32
_MOST_VALUES = 2**22  # in a window: the largest estimates get fewer slots
_OVERHEAD_BYTES = 2**17  # of a track, beside its window
_REACH = 32  # sounding periods: an estimate further from the newest starts another track
_POWER_RANGE = 1e6  # and so does one whose power is off by this factor
_MOST_LATE = 8  # and so does the next of so many late ones in a row

_ENOUGH = 4  # estimates, before which the newest is given as it is
_LEARNING = 16  # estimates after a start or a change, at each of which the spectrum is fitted
_REFIT_EVERY = 16

# An estimate's squared distance from its guess, over what was expected.
_REFIT, _CHANGE = 2.0, 5.0
_UNRELATED = 0.8  # the same over its power: a correlation below 0.6


class Arrival(Enum):
    """What an estimate turned out to be."""

    FIRST = "first"  # of a user, or since its clock jumped or its shape changed
    NEWEST = "newest"
    STALE = "stale"  # no newer than one held, but still of use
    DUPLICATE = "duplicate"


class Track:
    """Inside, times count from the first estimate, and its power is 1."""

    def __init__(self, h: np.ndarray, power: float, time: float, error_var: float) -> None:
        self.shape = h.shape
        self.newest = self._origin = time
        self.n_seen = 0
        n_slots = min(_SLOTS, _MOST_VALUES // h.size)
        self._window = np.zeros((n_slots, h[0].size, len(h)), np.complex64)
        self._rows = self._window.reshape(n_slots, -1)
        self.n_bytes = self._window.nbytes + _OVERHEAD_BYTES
        self._times, self._stated, self._powers = np.zeros((3, n_slots))
        self._n_held = self._newest_slot = self._n_late = self._since_fit = self._n_steady = 0
        self._unit = max(power, 1e-200)
        self._spectrum, self._aligner, self._jumps = Spectrum(n_slots), Aligner(len(h)), Jumps()
        self._backtest: Backtest | None = None
        self._gain_var = 0.0
        self._restore = self._aligner.turns * np.float64(math.sqrt(self._unit))
        self._begin(self._scaled(h), power / self._unit, 0.0, self._share(error_var))

    def leads_to(self, time: float) -> bool:
        """Whether `time` is soon after the newest estimate."""
        return self.n_seen > 1 and 0 < time - self.newest <= _REACH * self._spectrum.period

    def add(self, h: np.ndarray, power: float, time: float, error_var: float) -> Arrival | None:
        """Learn from an estimate. Returns None if it cannot belong to this track."""
        spectrum, gap = self._spectrum, time - self.newest
        power, stated, elapsed = power / self._unit, self._share(error_var), time - self._origin
        if h.shape != self.shape or not 1 / _POWER_RANGE < power < _POWER_RANGE:
            return None
        if gap <= 0 and self._holds(elapsed, power):
            return Arrival.DUPLICATE
        if self.n_seen == 1 and gap > 0:
            spectrum.period = gap
        elif self.n_seen == 1 or abs(gap) > _REACH * spectrum.period:
            return None
        self._n_late = 0 if gap > 0 else self._n_late + 1
        if self._n_late > _MOST_LATE:
            return None

        estimate = self._scaled(h)
        expected = spectrum.aim(elapsed) + spectrum.noise + stated
        guess = self._combine()
        self._aligner.match(estimate, guess)
        estimate *= self._aligner.turns
        miss = estimate - guess
        distance = self._distance(miss, guess)
        is_unrelated = distance > _UNRELATED * power
        has_changed = distance > _CHANGE * expected and (
            is_unrelated or self._n_steady >= _LEARNING
        )
        if gap <= 0 and has_changed:
            return None
        if gap > 0:
            self.newest = time
            self._restore = self._aligner.turns.conj() * np.float64(math.sqrt(self._unit))
        if has_changed:
            if is_unrelated:
                self._jumps.add(elapsed, max(distance - expected, 0))
            else:
                spectrum.doubt(power)
                self._n_steady = 0
            self._begin(estimate, power, elapsed, stated)
            return Arrival.NEWEST

        slot = self._hold(estimate, power, elapsed, stated, expected)
        smooth(
            self._window,
            slot,
            miss,
            spectrum=spectrum,
            aligner=self._aligner,
            gain_var=self._gain_var,
        )
        self._n_steady += 1
        self._since_fit += 1
        is_due = self._since_fit >= _REFIT_EVERY or distance > _REFIT * expected
        if self._n_steady <= _LEARNING or (is_due and self._n_held >= _ENOUGH):
            self._fit()
        if self._n_held == len(self._window):
            spectrum.vacate(int(self._times.argmin()))
        return Arrival.NEWEST if gap > 0 else Arrival.STALE

    def predict(self, time: float) -> tuple[np.ndarray, float]:
        spectrum, slot = self._spectrum, self._newest_slot
        now, horizon = self.newest - self._origin, max(time - self.newest, 0.0)
        variance = spectrum.aim(now + horizon)
        if self._backtest is None:
            guess, variance = self._window[slot], self._stated[slot]
        elif self._n_steady < _ENOUGH:
            guess, variance = self._window[slot], spectrum.error_of_slot(slot, self._stated[slot])
        else:
            guess, variance = self._combine(), self._backtest.correct(variance, horizon)
        # A jump is seen half a period after it happens, on average.
        variance += self._jumps.risk(now, now + horizon + spectrum.period / 2)
        h = np.multiply(guess.T, self._restore[:, None], order="C", dtype=complex)
        return h.reshape(self.shape), float(variance * self._unit)

    def _share(self, error_var: float) -> float:
        return min(error_var / self._unit, _POWER_RANGE)

    def _scaled(self, h: np.ndarray) -> np.ndarray:
        return (h.reshape(len(h), -1).T * self._unit**-0.5).astype(np.complex64, order="C")

    def _holds(self, elapsed: float, power: float) -> bool:
        same_time = self._times[: self._n_held] == elapsed
        return bool((abs(self._powers[: self._n_held][same_time] - power) < 1e-6 * power).any())

    def _combine(self) -> np.ndarray:
        weights = self._spectrum.weights.astype(np.complex64)
        return (weights @ self._rows).reshape(self._window.shape[1:])

    def _distance(self, miss: np.ndarray, guess: np.ndarray) -> float:
        """The mean square of `miss`, less what the usual wobble of the gain explains."""
        total = float(np.vdot(miss, miss).real)
        if self._gain_var:
            size = float(np.vdot(guess, guess).real) + 1e-30
            total -= min(float(np.vdot(guess, miss).real) ** 2 / size, 16 * self._gain_var * size)
        return total / miss.size

    def _begin(self, estimate: np.ndarray, power: float, elapsed: float, stated: float) -> None:
        """Let go of all earlier estimates, but not of what they taught."""
        self._spectrum.vacate_all()
        self._n_held = 0
        expected = self._spectrum.aim(elapsed) + self._spectrum.noise + stated
        self._hold(estimate, power, elapsed, stated, expected)

    def _hold(
        self, estimate: np.ndarray, power: float, elapsed: float, stated: float, expected: float
    ) -> int:
        slot = self._n_held if self._n_held < len(self._window) else int(self._times.argmin())
        if not self._n_late:
            self._newest_slot = slot
        self._window[slot] = estimate
        self._times[slot], self._stated[slot], self._powers[slot] = elapsed, stated, power
        self._spectrum.fill(slot, expected)
        self._n_held = max(self._n_held, slot + 1)
        self.n_seen += 1
        return slot

    def _fit(self) -> None:
        n, spectrum = self._n_held, self._spectrum
        rows, times, stated = self._rows[:n].astype(complex), self._times[:n], self._stated[:n]
        gram = rows @ rows.conj().T / rows.shape[1]
        order = times.argsort()
        gaps = np.sort(np.diff(times[order]))
        period = max(gaps[(n - 2) // 2], gaps.mean() / 4)
        if period and not 0.7 < period / spectrum.period < 1.4:
            spectrum.set_period(period, times, stated)
        self._gain_var = _gain_variance(self._powers[order])
        spectrum.fit(gram, stated, 2)
        noise = spectrum.noise + stated.mean()
        self._backtest = Backtest(gram, spectrum.covariance[:n, :n], times, noise)
        self._since_fit = 0


def _gain_variance(powers: np.ndarray) -> float:
    """How much of the log gain of successive estimates is drawn anew for each.

    Its second differences then have a covariance of −4 times that with their neighbours, where
    the smooth changes of a channel give a positive one.
    """
    bends = np.diff(np.log(powers), 2) / 2
    variance = float(-(bends[1:] @ bends[:-1]) / (4 * max(len(bends) - 1, 1)))
    return variance if variance > 1e-5 else 0.0
