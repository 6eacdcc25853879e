"""Sending random blocks through noise, for the tests and the benchmark."""

import numpy as np
from scipy.optimize import bisect

from gr_ceus.phy.fec import choose_mcs

N_CELLS, N_SUBCARRIERS = 8160, 51


def linear(db):
    return 10 ** (db / 10)


def transmit(coder, sinr, rng):
    """Random data, its symbols with noise, and each cell's SINR. `sinr` repeats over the cells."""
    data = rng.integers(0, 256, (coder.n_blocks, coder.block_bytes), np.uint8)
    row = np.atleast_1d(sinr).astype(np.float32)
    sinr = np.tile(row, coder.n_cells // len(row) + 1)[: coder.n_cells]
    noise = rng.standard_normal(2 * coder.n_cells, np.float32).view(np.complex64)
    return data, coder.encode(data) + noise / np.sqrt(2 * np.maximum(sinr, 1e-9)), sinr


def error_rate(coder, sinr, rng, *, n_blocks, enough_errors=np.inf):
    wrong = sent = 0
    while sent < n_blocks and wrong < enough_errors:
        data, *received = transmit(coder, sinr, rng)
        wrong += np.count_nonzero((coder.decode(*received) != data).any(axis=1))
        sent += coder.n_blocks
    return wrong / sent


def eigenmodes(rng):
    """The gains of an 8-tap 2×2 Rayleigh channel: (strong or weak mode, subcarrier)."""
    taps = rng.standard_normal((8, 2, 4)).view(complex) / 4
    return np.linalg.svd(np.fft.fft(taps, 64, axis=0)[:N_SUBCARRIERS], compute_uv=False).T ** 2


def just_enough(index, gains):
    """The choice and the SINRs at the least water-filled power that earns `index` or better.

    Where many subcarriers are empty, a larger constellation can be within reach first.
    """

    def sinr(level_db):
        return np.maximum(linear(level_db) * gains - 1, 0)

    def choice(level_db):
        (chosen,) = choose_mcs(sinr(level_db)[None])
        return -1 if chosen is None else chosen

    level_db = bisect(lambda db: choice(db) - index + 0.5, -30, 80, xtol=1e-4) + 1e-3
    return choice(level_db), sinr(level_db)
