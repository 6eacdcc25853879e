"""A sample clock that runs a little fast or slow."""

import math

import numpy as np
from scipy.special import i0

from gr_ceus.numerics.jit import leaf, sample_kernel

_TAPS = 20
_PHASES = 1024  # steps between two samples
_KAISER_BETA = 5.3


def _filters() -> np.ndarray:
    """(phase, tap): a windowed sinc for each fraction of a sample."""
    offsets = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = i0(_KAISER_BETA * np.sqrt(1 - (2 * offsets / _TAPS) ** 2)) / i0(_KAISER_BETA)
    return (np.sinc(offsets) * window).astype(np.float32)


_FILTERS = _filters()


@leaf
def _slip(item: int, drift: float) -> int:
    """How many phases output `item` lies after the input of the same number."""
    return math.floor(item * drift * _PHASES + 0.5)


@leaf
def _filter(taps: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Real and imaginary parts alternate in `x` and `y`."""
    for i in range(len(y)):
        total = np.float32(0)
        for tap in range(_TAPS):
            total += taps[tap] * x[i + 2 * tap]
        y[i] = total


@sample_kernel
def _resample(x: np.ndarray, x_first: int, y: np.ndarray, y_first: int, drift: float) -> int:
    """Fill `y` as far as `x` reaches, and say how far. Both are (rx, 2 × sample)."""
    done, longest_run = 0, y.shape[1] // 2
    while True:
        # The filter stays the same for a run of samples, which is what vectorizes.
        item = y_first + done
        slip = _slip(item, drift)
        at = item + slip // _PHASES - (_TAPS // 2 - 1) - x_first
        room = min(x.shape[1] // 2 - _TAPS + 1 - at, longest_run - done)
        if room <= 0:
            return done
        run = int(min(room, 1 + 1 / abs(drift * _PHASES)))
        while _slip(item + run - 1, drift) != slip:
            run -= 1
        for rx in range(len(x)):
            _filter(_FILTERS[slip % _PHASES], x[rx, 2 * at :], y[rx, 2 * done : 2 * (done + run)])
        done += run


class Resampler:
    """Output n is the input at time n / (1 + ppm / 10⁶). It comes once ten more inputs have."""

    def __init__(self, n_rx: int, ppm: float) -> None:
        self._speed = 1 + ppm * 1e-6
        self._kept: np.ndarray = np.zeros((n_rx, _TAPS), np.complex64)
        self._taken = self._given = 0

    def place(self, inputs: np.ndarray) -> np.ndarray:
        """The number of the output that is nearest to each of these inputs."""
        return np.rint(inputs * self._speed).astype(np.int64)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Both ways (rx, sample)."""
        first, count = self._taken - _TAPS, x.shape[1]
        x = np.concatenate([self._kept, x], axis=1)
        y = np.empty((len(x), int(count * self._speed) + 3), np.complex64)
        drift = 1 / self._speed - 1
        made = _resample(x.view(np.float32), first, y.view(np.float32), self._given, drift)
        self._kept = x[:, count:]
        self._taken += count
        self._given += made
        return y[:, :made]
