"""Removes noise from a frequency response, by what the channel's few delays cannot have caused.

Responses within a span of delays lie nearly in the first few Slepian vectors for that span. Each
vector's share is kept as far as it stands above the noise, so a response that does not fit passes
through unharmed.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gr_ceus.numerics.batched import squared
from gr_ceus.numerics.jit import kernel
from gr_ceus.numerics.linalg import abs2
from gr_ceus.phy.grid import FrameFormat, used_subcarriers
from gr_ceus.phy.rx.sync import turned

_FAINTEST_PATH = 0.006  # of the strongest: just above the window's side lobes
_BLUR = 3  # samples, by which the window widens a delay profile


@lru_cache(maxsize=32)
def _slepians(fft_len: int, span: int) -> np.ndarray:
    k = used_subcarriers(fft_len)
    vectors = np.linalg.eigh(np.sinc(np.subtract.outer(k, k) * span / fft_len))[1]
    return vectors.astype(np.complex64)


@lru_cache(maxsize=8)
def _profiler(layout: FrameFormat) -> tuple[np.ndarray, np.ndarray]:
    """The delays to look at, and a windowed DFT (subcarrier, delay) of unit noise gain."""
    delays = np.arange(-layout.cp_len // 2, 3 * layout.cp_len // 2)
    window = np.hanning(len(layout.subcarriers) + 2)[1:-1, None]
    turns = turned(2 * np.pi * np.outer(layout.subcarriers, delays) / layout.fft_len)
    return delays, (turns * window / np.linalg.norm(window)).astype(np.complex64)


@kernel
def _shrink(shares: np.ndarray, groups: np.ndarray, noise_vars: np.ndarray) -> float:
    """Scale each column by how far it stands above the noise, in each group of rows by itself."""
    left = 0.0
    for group, noise_var in enumerate(noise_vars):
        for column in range(shares.shape[1]):
            power, count = 0.0, 0
            for row in range(len(shares)):
                if groups[row] == group:
                    power, count = power + abs2(shares[row, column]), count + 1
            stands_out = power > noise_var * (count + 3 * math.sqrt(count))
            kept = np.float32(1 - noise_var * count / power if stands_out else 0)
            left += kept * noise_var * count
            for row in range(len(shares)):
                if groups[row] == group:
                    shares[row, column] *= kept
    return left / shares.size


class DelaySpan:
    """The delays at which `responses` (any, subcarrier) stand above their `noise_var`."""

    def __init__(self, responses: np.ndarray, noise_var: float, layout: FrameFormat) -> None:
        delays, transform = _profiler(layout)
        profile = squared(responses @ transform).sum(axis=0)
        noise, peak = noise_var * (len(responses) + 6 * len(responses) ** 0.5), profile.max()
        found = delays[profile >= min(max(noise, _FAINTEST_PATH * peak), peak)].tolist()
        span = max(found[-1] - found[0] - _BLUR, 1)
        unit = 1 << max(span.bit_length() - 3, 0)  # so that few sets of vectors are ever needed
        centring = turned(np.pi * (found[0] + found[-1]) / layout.fft_len * layout.subcarriers)
        self._basis = _slepians(layout.fft_len, -(-span // unit) * unit) * centring[:, None]
        self._inverse = self._basis.conj().T

    def denoise(
        self, responses: np.ndarray, noise_vars: Sequence[float], groups: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """`responses` (..., subcarrier) with less noise, and the mean variance that is left.

        `groups` (...) says which responses are alike, and so which of `noise_vars` each has.
        """
        shares = responses.reshape(-1, len(self._basis)) @ self._basis
        groups = np.zeros(len(shares), np.int64) if groups is None else groups.ravel()
        left = _shrink(shares, groups, np.array(noise_vars))
        return (shares @ self._inverse).reshape(responses.shape), left


def warm_up() -> None:
    _shrink(np.ones((1, 1), np.complex64), np.zeros(1, np.int64), np.ones(1))
