"""Interference that comes and goes: the noise's level in each OFDM symbol.

Two places hold no signal. One is the difference between a cyclic prefix and the samples that it
repeats, which is cheap to look at. The other is the guard band, which covers the whole symbol.
"""

from collections import deque

import numpy as np

from gr_ceus.numerics.jit import kernel, plain
from gr_ceus.numerics.linalg import phasor
from gr_ceus.numerics.products import dot
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.ofdm import Lock, demodulate
from gr_ceus.phy.rx.covariance import Colour

_ALERT = 64  # frames after a burst, for which the guard band is watched
_FAINTEST = 10**-2.2  # of the signal
_PREFIX_CHANCE, _GUARD_CHANCE = 8.0, 5.0  # times the quiet symbols' level: beyond chance


@kernel
def _unrepeated(
    x: np.ndarray, lock: Lock, first: int, count: int, fft_len: int, cp_len: int, is_white: bool
) -> np.ndarray:
    """(rx, symbol, sample): how each prefix, where no echo lies, differs from what it repeats.

    Each may be turned by a phase of its own, or an unsteady oscillator would pass for bursts. That
    is only if the noise `is_white`, as a strong interferer would choose the phase.
    """
    reach, last = cp_len // 8, x.shape[1] - fft_len - 1
    noise = np.empty((len(x), count, 2 * reach + 1), np.complex64)
    for symbol in range(count):
        start = lock.start + round((first + symbol) * ((fft_len + cp_len) * (1 + lock.drift)))
        start, match = min(max(start - reach, 0), last - 2 * reach), 1e-300 + 0j
        for a in range(len(x)):
            for n in range(start, start + 2 * reach + 1):
                match += complex(x[a, n]).conjugate() * x[a, n + fft_len]
        turn = match * (1 / abs(match)) if is_white else phasor(2 * np.pi * lock.offset)
        for a in range(len(x)):
            for n in range(start, start + 2 * reach + 1):
                noise[a, symbol, n - start] = (x[a, n] * turn - x[a, n + fft_len]) * 0.5**0.5
    return noise


@kernel
def _mean_squares(noise: np.ndarray, powers: np.ndarray) -> None:
    for symbol in range(len(powers)):
        total = 0.0
        for a in range(len(noise)):
            total += dot(noise[a, symbol], noise[a, symbol]).real
        powers[symbol] = total / (len(noise) * noise.shape[2])


def _power(noise: np.ndarray, colour: Colour | None) -> tuple[np.ndarray, float]:
    """Of each symbol of (rx, symbol, any), and that of the quiet ones."""
    if colour:
        noise = plain(np.tensordot(colour.mean_whitener, noise, 1), np.complex64)
    _mean_squares(noise, powers := np.empty(noise.shape[1]))
    return powers, 1.3 * sorted(powers.tolist())[len(powers) // 4]


def _has_an_echo(noise: np.ndarray) -> bool:
    """An echo reaches the same samples of every prefix, and a burst all samples of some."""
    usual = np.median(abs(noise) ** 2, axis=1)
    return bool((usual.max(axis=1) > (1.3 + 40 / noise.shape[1]) * usual.min(axis=1)).any())


def _above(powers: np.ndarray, level: float, chance: float) -> np.ndarray:
    return np.where(powers > chance * level, powers - level, 0)


class BurstDetector:
    """Gives each symbol's noise over the usual, or None while all symbols are alike."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        edge = layout.subcarriers[-1]
        self._guard = np.arange(edge + 2, layout.fft_len - edge - 1)
        self._floors: deque[tuple[float, float]] = deque(maxlen=5)  # of preambles, with the signal
        self._alert, self._was_all_hit = 0, False
        self.has_long_echoes = False
        """They fill the prefixes of those pilots that change sign, as a burst would."""

    def _excess(
        self, x: np.ndarray, lock: Lock, symbols: range, colour: Colour | None, floor: float | None
    ) -> tuple[np.ndarray | None, float]:
        """The power of bursts in each symbol, and the quiet ones' level. That may be a `floor`."""
        layout, excess = self._layout, None
        if not (colour and colour.is_narrow):  # which would beat in the prefixes
            sizes = layout.fft_len, layout.cp_len
            noise = _unrepeated(x, lock, symbols.start, len(symbols), *sizes, not colour)
            powers, quiet = _power(noise, colour)
            if not (self._alert or powers[powers.argmax()] > _PREFIX_CHANCE * (floor or quiet)):
                return None, quiet
            if not (self.has_long_echoes or _has_an_echo(noise)):
                excess = _above(powers, floor or quiet, _PREFIX_CHANCE)
                excess[:-1] = np.maximum(excess[:-1], excess[1:])
        powers, quiet = _power(demodulate(x, lock, symbols, layout, bins=self._guard), colour)
        in_guard = _above(powers, floor or quiet, _GUARD_CHANCE)
        return (in_guard if excess is None or in_guard.any() else excess), quiet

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
        """A burst may cover all of it, so it is compared with earlier ones.

        Their noise is taken to have risen as the signal has, which is what an AGC does.
        """
        floors = sorted(quiet * max(signal / then, 1) for quiet, then in self._floors)
        floor = floors[len(floors) // 2] if floors else None
        excess, quiet = self._excess(x, lock, symbols, colour, floor)
        self._alert = max(self._alert - 1, 0)
        is_all_hit = excess is not None and bool(excess.all())
        if is_all_hit and self._was_all_hit:  # the noise has risen for good
            self._floors.clear()
            excess = None
        self._was_all_hit = is_all_hit
        self._floors.append((quiet, signal or 1.0))
        return self._levels(excess, floor or quiet, signal)


def warm_up() -> None:
    _power(_unrepeated(np.zeros((1, 2), np.complex64), Lock(0, 0.0), 0, 1, 1, 1, True), None)
