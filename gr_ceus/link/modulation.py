"""Gray-coded BPSK and square QAM of unit mean power."""

from functools import cache

import numpy as np


def _axes(bits_per_symbol: int) -> tuple[int, int, float]:
    """How many axes, the bits on each, and half the distance between neighbours."""
    if bits_per_symbol == 1:
        return 1, 1, 1.0
    return 2, bits_per_symbol // 2, (1.5 / (2**bits_per_symbol - 1)) ** 0.5


@cache
def constellation(bits_per_symbol: int) -> np.ndarray:
    """The point of each label, whose lowest bit is the symbol's first."""
    n_axes, depth, unit = _axes(bits_per_symbol)
    signs = 2 * (np.arange(2**bits_per_symbol) >> np.arange(bits_per_symbol)[:, None] & 1) - 1
    levels = np.zeros((n_axes, signs.shape[1]))
    for bit in reversed(range(depth)):
        levels = signs[bit * n_axes : (bit + 1) * n_axes] * (2 ** (depth - 1 - bit) - levels)
    return (np.array([1, 1j])[:n_axes] @ levels * unit).astype(np.complex64)


def demodulate(symbols: np.ndarray, sinr: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    """Approximate log-likelihood ratios (bit of symbol, symbol), positive for a one."""
    n_axes, depth, unit = _axes(bits_per_symbol)
    distances = [np.array([symbols.real, symbols.imag][:n_axes])]
    for bit in range(1, depth):
        distances.append(2 ** (depth - bit) * unit - np.abs(distances[-1]))
    return np.concatenate(distances) * (4 * unit * sinr)
