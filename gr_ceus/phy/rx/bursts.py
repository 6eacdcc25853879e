"""Interference that comes and goes: the noise's level in each OFDM symbol.

Two places hold no signal. One is the difference between a cyclic prefix and the samples that it
repeats, which is cheap to look at. The other is the guard band, which covers the whole symbol.
"""

from collections import deque

import numpy as np

from gr_ceus.numerics.batched import squared
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.ofdm import Lock, demodulate
from gr_ceus.phy.rx.covariance import Colour

_ALERT = 64  # frames after a burst, for which the guard band is watched
_FAINTEST = 10**-2.2  # of the signal
_BEYOND_CHANCE = {"prefix": 8.0, "guard": 5.0}  # times the level of the quiet symbols


def _power(noise: np.ndarray, colour: Colour | None) -> np.ndarray:
    """(symbol,) of (rx, symbol, any)"""
    if colour:
        noise = np.tensordot(colour.mean_whitener, noise, 1)
    return squared(noise).sum(axis=(0, 2)) / noise[:, 0].size


def _quiet_level(powers: np.ndarray) -> float:
    return 1.3 * float(np.partition(powers, len(powers) // 4)[len(powers) // 4])


class BurstDetector:
    """Gives each symbol's noise over the usual, or None while all symbols are alike."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        edge, reach = layout.subcarriers[-1], layout.cp_len // 8
        self._guard = np.arange(edge + 2, layout.fft_len - edge - 1)
        self._echo_free = np.arange(-reach, reach + 1)
        self._floors: deque[float] = deque(maxlen=5)  # of the last preambles
        self._alert, self._was_all_hit = 0, False

    def _prefixes(self, x: np.ndarray, lock: Lock, symbols: range) -> np.ndarray:
        layout = self._layout
        starts = np.rint(np.array(symbols) * (layout.symbol_len * (1 + lock.drift))).astype(int)
        places = np.add.outer(starts + lock.start, self._echo_free)
        early, late = (x.take(places + lag, axis=1, mode="clip") for lag in (0, layout.fft_len))
        return (early * np.complex64(np.exp(2j * np.pi * lock.offset)) - late) * np.float32(
            0.5**0.5
        )

    def _excess(
        self, x: np.ndarray, lock: Lock, symbols: range, colour: Colour | None, floor: float | None
    ) -> tuple[np.ndarray | None, float]:
        """The power of bursts in each symbol, and the quiet ones' level. That may be a `floor`."""

        def above(powers: np.ndarray, kind: str) -> np.ndarray:
            level = floor or _quiet_level(powers)
            return np.where(powers > _BEYOND_CHANCE[kind] * level, powers - level, 0)

        excess = None
        if not (colour and colour.is_narrow):  # which would beat in the prefixes
            powers = _power(self._prefixes(x, lock, symbols), colour)
            excess = above(powers, "prefix")
            if not (self._alert or excess.any()):
                return None, _quiet_level(powers)
            excess[:-1] = np.maximum(excess[:-1], excess[1:])
        powers = _power(demodulate(x, lock, symbols, self._layout, bins=self._guard), colour)
        in_guard = above(powers, "guard")
        return (in_guard if excess is None or in_guard.any() else excess), _quiet_level(powers)

    def _levels(self, excess: np.ndarray | None, quiet: float, signal: float) -> np.ndarray | None:
        if excess is None or excess.max() < _FAINTEST * signal:
            return None
        self._alert = _ALERT
        return (1 + excess / max(quiet, 1e-7 * signal)).astype(np.float32)

    def in_body(
        self, x: np.ndarray, lock: Lock, symbols: range, colour: Colour | None, signal: float
    ) -> np.ndarray | None:
        return self._levels(*self._excess(x, lock, symbols, colour, None), signal)

    def in_preamble(
        self, x: np.ndarray, lock: Lock, symbols: range, colour: Colour | None, signal: float
    ) -> np.ndarray | None:
        """A burst may cover all of it, so it is compared with earlier ones."""
        floor = sorted(self._floors)[len(self._floors) // 2] if self._floors else None
        excess, quiet = self._excess(x, lock, symbols, colour, floor)
        self._alert = max(self._alert - 1, 0)
        is_all_hit = excess is not None and bool(excess.all())
        if is_all_hit and self._was_all_hit:  # the noise has risen for good
            self._floors.clear()
            excess = None
        self._was_all_hit = is_all_hit
        self._floors.append(quiet)
        return self._levels(excess, floor or quiet, signal)
