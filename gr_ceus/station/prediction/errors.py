"""How wrong a user's predictions have been: while its channel moved, and when it jumped."""

from collections import deque

import numpy as np
from scipy.linalg import lapack

from gr_ceus.station.prediction.spectrum import Spectrum
from gr_ceus.station.prediction.window import Window

_TESTED = 16  # how many of the newest estimates the filter is tried on
_JUMPS_KEPT = 16
_NOISE_DOUBT = 0.1  # the share of the noise by which a measured error may be off


class Backtest:
    """Predicts the newest estimates of a window from those before them, and measures the errors.

    With K = LLᴴ in order of time, the window is z = Lε, where each ε is what its estimate brought
    that was new. A guess from `steps` estimates earlier misses by the last `steps` terms of a row.
    """

    def __init__(self, window: Window, gram: np.ndarray, spectrum: Spectrum) -> None:
        order = window.order
        self._root = lapack.zpotrf(spectrum.covariance[order][:, order], lower=True)[0]
        inverse = lapack.ztrtri(self._root, lower=True)[0]
        self._news = inverse @ gram[order][:, order] @ inverse.conj().T
        self._noise = float(spectrum.noise + window.stated[order].sum() / len(order))
        self._spacing = float(window.times[order[-1]] - window.times[order[0]]) / (len(order) - 1)
        self._ratios: dict[int, float] = {}

    def correct(self, variance: float, horizon: float) -> float:
        """The spectrum's own `variance` for a horizon, brought into line with the errors made."""
        n = len(self._root)
        steps = max(round(min(horizon / (self._spacing or 1.0), n // 2)), 1)
        if steps not in self._ratios:
            first = max(n - _TESTED, steps)
            misses = np.triu(self._root[first:], first - steps + 1)
            measured = np.vdot(misses, misses @ self._news).real
            self._ratios[steps] = max(float(measured / np.vdot(misses, misses).real), 0.0)
        ratio = self._ratios[steps]
        return variance * ratio + self._noise * max(ratio - 1 - _NOISE_DOUBT, 0)


class Jumps:
    """The times at which the channel became another, as in block fading."""

    def __init__(self) -> None:
        self._last = 0.0
        self._stretches: deque[tuple[float, float]] = deque(maxlen=_JUMPS_KEPT)

    def add(self, time: float, squared_size: float) -> None:
        self._stretches.append((time - self._last, squared_size))
        self._last = time

    def risk(self, now: float, until: float) -> float:
        """The squared error to expect from a jump, by the stretches that lasted as long as this."""
        lasted, total = 0, 0.0
        for length, squared_size in self._stretches:
            if self._last + length > now:
                lasted += 1
                total += squared_size * (self._last + length <= until)
        return total / max(lasted, 1)
