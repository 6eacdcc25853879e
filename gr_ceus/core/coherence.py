"""Of neighbouring subcarriers that are alike, one will do to choose users or to tune combiners."""

import math
from functools import lru_cache

import numpy as np

from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import kernel
from gr_ceus.numerics.lanes import WIDTH

_WIDEST_STRIDE = 4
_FEWEST_KEPT = 8
_SELECTION_REACH, _COMBINER_REACH = 0.85, 0.3


@kernel
def _decorrelation(h: np.ndarray) -> float:
    """1 − |correlation| between neighbours, for the user where it is largest.

    `h` is (user, subcarrier, entry). Unused subcarriers are left out.
    """
    largest = 0.0
    for user in range(len(h)):
        overlap, total, previous, is_heard = 0j, 0.0, 0.0, False
        for f in range(h.shape[1]):
            energy = linalg.energy(h[user], f)
            if min(energy, previous) > linalg.SILENT:
                overlap += linalg.inner(h[user], f, h[user], f - 1)
                total += (energy + previous) / 2
            previous, is_heard = energy, is_heard or energy > linalg.SILENT
        if is_heard:
            largest = max(largest, 1 - math.sqrt(linalg.abs2(overlap)) / max(total, linalg.SILENT))
    return largest


def _stride_within(reach: float, h: np.ndarray) -> float:
    """The stride that, times the root of the decorrelation, is `reach`."""
    return reach / math.sqrt(_decorrelation(h.reshape(*h.shape[:2], -1)) + 1e-9)


def coherent_stride(h: np.ndarray) -> int:
    """One in how many subcarriers is enough to compare sets of users, to about 0.1 % of the rate.

    It is four for eight equal taps of a 64-point symbol, and two for sixteen.
    """
    widest = min(_WIDEST_STRIDE, h.shape[1] // _FEWEST_KEPT)
    if widest < 2:
        return 1
    return max(1, min(widest, int(_stride_within(_SELECTION_REACH, h))))


def sampled(h: np.ndarray, stride: int) -> np.ndarray:
    return h if stride < 2 else np.ascontiguousarray(h[:, stride // 2 :: stride])


@lru_cache(maxsize=64)
def _middles(n_subcarriers: int, count: int) -> np.ndarray:
    # Exact integers would round some counts otherwise, and recordings would not replay alike.
    return ((np.arange(count) + 0.5) * (n_subcarriers / count)).astype(np.intp)


def evenly_spaced(h: np.ndarray, count: int) -> np.ndarray:
    """The subcarrier in the middle of each of so many equal parts of the band. They may repeat."""
    return h if count == h.shape[1] else h.take(_middles(h.shape[1], count), axis=1)


def for_combiners(h: np.ndarray) -> np.ndarray:
    """Whole tiles of subcarriers, whose combiners also suit their neighbours.

    That costs a stream under 0.1 bit/s/Hz. An unused subcarrier can stand for no other.
    """
    if h.shape[1] <= WIDTH or not h[:, :, 0, 0].all():
        return h
    count = WIDTH * math.ceil(h.shape[1] / _stride_within(_COMBINER_REACH, h) / WIDTH)
    return evenly_spaced(h, count) if 2 * count <= h.shape[1] else h
