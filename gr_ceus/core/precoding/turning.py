"""Turns the users' receive combiners to suit each other, on a tile of subcarriers side by side.

A stream's combiner u makes one row, u H, of its user's channel. With all rows stacked as R,
zero-forcing gives stream i the gain g_i = 1 / [G⁻¹]_ii, where G = R Rᴴ. To turn a user, take its
rows out of G⁻¹, and split its channel against those that are left:

    W = H Rᴴ G⁻¹          how much of each of them lies in H
    A = H Hᴴ − W R Hᴴ     the Gram matrix of the rest, which lies in their null space

A new row then has the gain u A uᴴ, which is greatest for the strongest eigenvector of A. But the
other beams must avoid that row, and so lose in proportion to |u W_i|². A user with one stream has
a choice, and weighs both. With the weights w, the sum rate rises with u A uᴴ / u B uᴴ, where

    B = w g I + Σ_i w_i g_i W_i W_iᴴ

and u ← u A B⁻¹ is a step towards its greatest value. Each user's channel is scaled to unit energy.
"""

from typing import NamedTuple

import numpy as np

from gr_ceus.core.precoding.waterfilling import lane_rates
from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.lane_linalg import diagonalize, normalize, solve_from_right
from gr_ceus.numerics.lane_type import where_less
from gr_ceus.numerics.lanes import COMPLEXES, REALS, conj, gather, real, spread
from gr_ceus.numerics.linalg import SILENT

# Added to G's diagonal, so that rows which depend on each other leave it an inverse.
_RIDGE = 1e-7


class Tile(NamedTuple):
    """The served users on some subcarriers, in lanes."""

    h: np.ndarray  # (user, rx, tx), of unit energy
    energies: np.ndarray  # (user,): what it was
    combiners: np.ndarray  # (user, its stream, rx)
    owners: np.ndarray  # (stream,), and not in lanes
    weights: np.ndarray  # (stream,)
    rows: np.ndarray  # R (stream, tx)
    inverse: np.ndarray  # G⁻¹, with zeros for the rows that are out
    worths: np.ndarray  # (stream,): w g
    overlaps: np.ndarray  # H Rᴴ (rx, stream)
    shares: np.ndarray  # W (rx, stream)
    free: np.ndarray  # A
    cost: np.ndarray  # B
    vector: np.ndarray  # scratch
    floors: np.ndarray  # (stream, 1): 1 / g, at the channels' own scale


@routine
def empty_tile(n_users: int, n_rx: int, n_tx: int) -> Tile:
    n_streams = max(n_users, n_tx)
    return Tile(
        np.empty((n_users, n_rx, n_tx), COMPLEXES),
        np.empty(n_users, REALS),
        np.empty((n_users, n_rx, n_rx), COMPLEXES),
        np.empty(n_streams, np.int64),
        np.empty(n_streams, REALS),
        np.empty((n_streams, n_tx), COMPLEXES),
        np.empty((n_streams, n_streams), COMPLEXES),
        np.empty(n_streams, REALS),
        np.empty((n_rx, n_streams), COMPLEXES),
        np.empty((n_rx, n_streams), COMPLEXES),
        np.empty((n_rx, n_rx), COMPLEXES),
        np.empty((n_rx, n_rx), COMPLEXES),
        np.empty(max(n_streams, n_rx), COMPLEXES),
        np.empty((n_streams, 1), REALS),
    )


@leaf
def load(tile: Tile, h: np.ndarray, users: np.ndarray) -> None:
    """Take the first subcarriers of `h` (user, subcarrier, rx, tx), one for each lane."""
    for k, user in enumerate(users):
        for a in range(h.shape[2]):
            for m in range(h.shape[3]):
                tile.h[k, a, m] = gather(h[user, :, a, m])
        tile.energies[k] = normalize(tile.h[k])


@leaf
def _add_outer(tile: Tile, size: int, factor: np.ndarray) -> None:
    """G⁻¹ += factor · vᴴ v, for v = `tile.vector`."""
    for i in range(size):
        left = conj(tile.vector[i]) * factor
        for j in range(size):
            tile.inverse[i, j] += left * tile.vector[j]


@leaf
def _take_out(tile: Tile, size: int, stream: int) -> None:
    for i in range(size):
        tile.vector[i] = tile.inverse[stream, i]
    _add_outer(tile, size, -1.0 / real(tile.vector[stream]))
    for i in range(size):
        tile.inverse[stream, i] = tile.inverse[i, stream] = spread(0j)


@leaf
def _put_in(tile: Tile, size: int, stream: int, u: np.ndarray) -> None:
    """Border G with the row u H, by the W and A that `split` has left."""
    h, gain = tile.h[tile.owners[stream]], spread(0.0)
    for m in range(h.shape[1]):
        tile.rows[stream, m] = spread(0j)
    for i in range(size):
        tile.vector[i] = spread(complex(-1.0 * (i == stream)))
    for a in range(len(u)):
        for m in range(h.shape[1]):
            tile.rows[stream, m] += u[a] * h[a, m]
        for i in range(size):
            tile.vector[i] += u[a] * tile.shares[a, i]
        for b in range(len(u)):
            gain += real(u[a] * tile.free[a, b] * conj(u[b]))
    _add_outer(tile, size, 1.0 / where_less(_RIDGE, gain, gain, _RIDGE))


@leaf
def split(tile: Tile, size: int, user: int) -> None:
    """Fill W and A, for a user's channel against the first `size` streams."""
    h, overlaps, shares = tile.h[user], tile.overlaps, tile.shares
    for a in range(len(h)):
        for i in range(size):
            total = spread(0j)
            for m in range(h.shape[1]):
                total += h[a, m] * conj(tile.rows[i, m])
            overlaps[a, i] = total
        for i in range(size):
            total = spread(0j)
            for j in range(size):
                total += overlaps[a, j] * conj(tile.inverse[i, j])
            shares[a, i] = total
        for b in range(a + 1):
            total = spread(complex(_RIDGE * (a == b)))
            for m in range(h.shape[1]):
                total += h[a, m] * conj(h[b, m])
            for i in range(size):
                total -= shares[a, i] * conj(overlaps[b, i])
            tile.free[a, b], tile.free[b, a] = total, conj(total)


@leaf
def _weigh_both(tile: Tile, size: int, stream: int, u: np.ndarray) -> None:
    """u ← u A B⁻¹, for `u` (1, rx)."""
    n_rx = u.shape[1]
    for a in range(n_rx):
        tile.vector[a] = spread(0j)
        for b in range(n_rx):
            tile.vector[a] += u[0, b] * tile.free[b, a]
        for b in range(a + 1):
            total = (tile.worths[stream] + _RIDGE) * complex(1.0 * (a == b))
            for i in range(size):
                total += tile.worths[i] * tile.shares[a, i] * conj(tile.shares[b, i])
            tile.cost[a, b], tile.cost[b, a] = total, conj(total)
    solve_from_right(tile.cost, tile.vector)
    for a in range(n_rx):
        u[0, a] = tile.vector[a]
    normalize(u)


@leaf
def turn(tile: Tile, size: int, user: int, gains_stream: bool, weight: float) -> None:
    """Give a user new combiners. If it `gains_stream`, that is the last of the `size` streams."""
    n_old, n_own, own = size - gains_stream, int(gains_stream), 0
    for i in range(n_old):
        tile.worths[i] = tile.weights[i] / real(tile.inverse[i, i])
    if gains_stream:
        tile.owners[n_old], tile.weights[n_old] = user, spread(weight)
        for m in range(tile.rows.shape[1]):
            tile.rows[n_old, m] = spread(0j)
        for i in range(size):
            tile.inverse[n_old, i] = tile.inverse[i, n_old] = spread(0j)
    for i in range(n_old):
        if tile.owners[i] == user:
            _take_out(tile, size, i)
            n_own, own = n_own + 1, i
    split(tile, size, user)
    combiners = tile.combiners[user]
    if n_own == 1 and not gains_stream:
        _weigh_both(tile, size, own, combiners[:1])
    else:
        diagonalize(tile.free, tile.cost, combiners)
    mode = 0
    for i in range(size):
        if tile.owners[i] == user:
            _put_in(tile, size, i, combiners[mode])
            mode += 1


@leaf
def rates(tile: Tile, size: int, power: float) -> np.ndarray:
    """The weighted sum rate on each subcarrier, under zero-forcing and water-filling."""
    for i in range(size):
        gain = (1.0 / real(tile.inverse[i, i]) - 2 * _RIDGE) * tile.energies[tile.owners[i]]
        tile.floors[i, 0] = 1.0 / where_less(SILENT, gain, gain, SILENT)
    return lane_rates(tile.floors[:size], tile.weights, power)
