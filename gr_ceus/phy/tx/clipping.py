"""Notices persistent clipping, and measures the back-off that would end it."""

import ctypes
import math
import time
from typing import NamedTuple

import numpy as np

_LEAST_CLIPPED = 100
_LEAST_SHARE = 1e-4  # below this, the rare peaks of OFDM do no harm
_QUIET_SECONDS = 5.0


class Excess(NamedTuple):
    """How much a stretch of samples clips."""

    share: float  # of the samples
    db: float  # the highest peak over full scale, rounded up

    def __str__(self) -> str:
        return f"{100 * self.share:.3g} % of samples clip at ±1; back off by {self.db:.1f} dB"


def _peak(address: int, n_items: int) -> float:
    parts = abs(np.asarray((ctypes.c_float * (2 * n_items)).from_address(address)))
    return float(parts.max(where=np.isfinite(parts), initial=1))


class ClipWatch:
    """Judges each stretch of a hundred clipped samples, and rests for a while after a finding."""

    def __init__(self) -> None:
        self._seen, self._clipped, self._peak = 0, 0, 1.0
        self._quiet_until = 0.0

    def note(self, clipped: int, buffers: np.ndarray, n_items: int) -> Excess | None:
        """`clipped` of the `n_items` samples at each of the addresses `buffers` are beyond ±1."""
        if time.monotonic() < self._quiet_until:
            return None
        self._seen += n_items * len(buffers)
        self._clipped += clipped
        if clipped:
            self._peak = max(self._peak, *(_peak(address, n_items) for address in buffers.tolist()))
        if self._clipped < _LEAST_CLIPPED:
            return None
        excess = Excess(self._clipped / self._seen, math.ceil(200 * math.log10(self._peak)) / 10)
        self._seen, self._clipped, self._peak = 0, 0, 1.0
        if excess.share < _LEAST_SHARE:
            return None
        self._quiet_until = time.monotonic() + _QUIET_SECONDS
        return excess
