"""Channels laid out for the selection kernels: a tile of users side by side."""

from typing import NamedTuple

import numba
import numpy as np

from gr_ceus.core.precoding import bd
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import kernel, pointer, routine
from gr_ceus.numerics.lanes import COMPLEXES, WIDTH, abs2, conj, gather, spread


class Band(NamedTuple):
    """Consecutive subcarriers of a problem, from `first` on. Threads each take one band."""

    h: np.ndarray  # (user, subcarrier, rx, tx), all subcarriers
    first: int
    power: float
    tiles: np.ndarray  # floats behind `candidate_tiles`
    peaks: np.ndarray  # (subcarrier,): the largest ‖H_k‖²
    weights: np.ndarray  # (tile × lane,): zero for padding and for users with no channel


@routine
def candidate_tiles(band: Band) -> np.ndarray:
    """[H_t, lower triangle of H_t H_tᴴ] in lanes, as (subcarrier, tile, rx, tx + rx)."""
    return numba.carray(pointer(band.tiles.ctypes.data), band.tiles.shape[:4], COMPLEXES)


@kernel
def make_band(h: np.ndarray, power: float, weights: np.ndarray, first: int, last: int) -> Band:
    n_users, _, n_rx, n_tx = h.shape
    n_tiles = -(-n_users // WIDTH)
    floats = np.empty((last - first, n_tiles, n_rx, n_tx + n_rx, 2, WIDTH))
    band = Band(h, first, power, floats, np.zeros(last - first), np.zeros(n_tiles * WIDTH))
    tiles = candidate_tiles(band)
    for tile in range(n_tiles):
        start = tile * WIDTH
        for f in range(last - first):
            for a in range(n_rx):
                for m in range(n_tx):
                    tiles[f, tile, a, m] = gather(h[start:, first + f, a, m])
                diagonal = spread(0.0)
                for m in range(n_tx):
                    diagonal += abs2(tiles[f, tile, a, m])
                tiles[f, tile, a, n_tx + a] = diagonal + 0j
                for b in range(a):
                    total = spread(0j)
                    for m in range(n_tx):
                        total += tiles[f, tile, a, m] * conj(tiles[f, tile, b, m])
                    tiles[f, tile, a, n_tx + b] = total
            for lane in range(min(WIDTH, n_users - start)):
                energy = 0.0
                for a in range(n_rx):
                    energy += floats[f, tile, a, n_tx + a, 0, lane]
                band.peaks[f] = max(band.peaks[f], energy)
                if energy > linalg.SILENT:
                    band.weights[start + lane] = weights[start + lane]
    return band


@kernel
def bd_rate(band: Band, users: np.ndarray) -> float:
    """R(S) under block diagonalization: the band's share of the mean over all subcarriers."""
    modes = bd.empty_modes(band.h, len(users))
    total = 0.0
    for f in range(band.first, band.first + len(band.peaks)):
        total += bd.solve_subcarrier(band.h, users, f, band.power, band.weights, modes)
    return total / band.h.shape[1]
