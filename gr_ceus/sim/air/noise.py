"""Gaussian noise as a function of a key and a count, for kernels.

Having no state, it is the same however a stream is split, and it is several times cheaper than
NumPy's generator.
"""

import math

import numpy as np

from gr_ceus.numerics.jit import leaf

_LEVEL_BITS = 12
_LEVELS = 2**_LEVEL_BITS
_TAIL_LEVELS = 16
_PHASORS = np.exp(2j * np.pi * np.arange(_LEVELS) / _LEVELS).astype(np.complex64)
_RADII = np.sqrt(-np.log((np.arange(_LEVELS) + 0.5) / _LEVELS)).astype(np.float32)


@leaf
def _random_bits(key: np.uint64, count: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = key + np.uint64(count) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@leaf
def gaussian(key: np.uint64, count: int) -> np.complex64:
    """CN(0, 1) by Box and Muller's method: from tables, but with the tail computed in full."""
    bits = _random_bits(key, count)
    level = bits >> np.uint64(64 - _LEVEL_BITS)
    radius = _RADII[level]
    if level < _TAIL_LEVELS:
        radius = np.float32(math.sqrt(-math.log((bits + 0.5) / 2.0**64)))
    angle = _PHASORS[bits % np.uint64(_LEVELS)]
    return np.complex64(complex(radius * angle.real, radius * angle.imag))


@leaf
def phasor(turns: float) -> np.complex64:
    """exp(2πj turns), to 3e-7."""
    nearest = np.rint(turns * _LEVELS)
    rest = np.float32((turns * _LEVELS - nearest) * (2 * np.pi / _LEVELS))
    z = _PHASORS[np.int64(nearest) & (_LEVELS - 1)]
    return np.complex64(complex(z.real - rest * z.imag, z.imag + rest * z.real))
