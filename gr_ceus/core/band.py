"""Channels laid out for the selection kernels: eight users side by side."""

from typing import NamedTuple

import numpy as np

from gr_ceus.core import bd, linalg
from gr_ceus.core.jit import kernel
from gr_ceus.core.lanes import WIDTH


class Band(NamedTuple):
    """Consecutive subcarriers of a problem, from `first` on. Threads each take one band."""

    h: np.ndarray  # (user, subcarrier, rx, tx), all subcarriers
    first: int
    power: float
    tiles: np.ndarray  # (subcarrier, tile, rx, tx, real or imaginary, lane)
    peaks: np.ndarray  # (subcarrier,): the largest ‖H_k‖²
    weights: np.ndarray  # (tile × lane,): zero for padding and for users with no channel


@kernel
def make_band(h: np.ndarray, power: float, weights: np.ndarray, first: int, last: int) -> Band:
    n_users, _, n_rx, n_tx = h.shape
    n_tiles = -(-n_users // WIDTH)
    tiles = np.empty((last - first, n_tiles, n_rx * n_tx, 2, WIDTH))
    entries = h.reshape((n_users, h.shape[1], n_rx * n_tx))
    peaks = np.zeros(last - first)
    usable_weights = np.zeros(n_tiles * WIDTH)
    energies = np.empty(WIDTH)
    for tile in range(n_tiles):
        for f in range(last - first):
            for lane in range(WIDTH):
                user = min(tile * WIDTH + lane, n_users - 1)
                for i in range(n_rx * n_tx):
                    value = entries[user, first + f, i]
                    tiles[f, tile, i, 0, lane], tiles[f, tile, i, 1, lane] = value.real, value.imag
                energies[lane] = 0
            for i in range(n_rx * n_tx):
                for lane in range(WIDTH):
                    energies[lane] += tiles[f, tile, i, 0, lane] ** 2 + tiles[f, tile, i, 1, lane] ** 2
            for user in range(tile * WIDTH, min((tile + 1) * WIDTH, n_users)):
                peaks[f] = max(peaks[f], energies[user % WIDTH])
                if energies[user % WIDTH] > linalg.SILENT:
                    usable_weights[user] = weights[user]
    shaped = tiles.reshape((last - first, n_tiles, n_rx, n_tx, 2, WIDTH))
    return Band(h, first, power, shaped, peaks, usable_weights)


@kernel
def bd_rate(band: Band, users: np.ndarray) -> float:
    """R(S) under block diagonalization: the band's share of the mean over all subcarriers."""
    modes = bd.empty_modes(band.h, len(users))
    total = 0.0
    for f in range(band.first, band.first + len(band.peaks)):
        total += bd.solve_subcarrier(band.h, users, f, band.power, band.weights, modes)
    return total / band.h.shape[1]
