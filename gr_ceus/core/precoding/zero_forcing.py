"""Block diagonalization for users of one row each, on a tile of subcarriers side by side.

That is zero-forcing. User k's beam is the conjugate of its *dual* d_k, the shortest vector for
which row_j · conj(d_k) is 1 for j = k and else 0. Its gain is 1 / ‖d_k‖². Gram-Schmidt leaves the
orthogonal rests q_k = row_k − Σ_{j<k} c_kj q_j, and from the last user back,

    d_k = q_k / ‖q_k‖² − Σ_{j>k} conj(c_jk) d_j
"""

import math

import numpy as np

from gr_ceus.core.precoding.waterfilling import pour
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import kernel, leaf
from gr_ceus.numerics.lanes import COMPLEXES, REALS, abs2, conj, gather, scatter, spread, total

# Nulls stay 200 dB deep while each row keeps this share of its energy apart from the others.
_WELL_CONDITIONED = 1e-6


@leaf
def _energy(row: np.ndarray) -> np.ndarray:
    energy = spread(0.0)
    for m in range(len(row)):
        energy += abs2(row[m])
    return energy


@leaf
def _subtract(row: np.ndarray, factor: np.ndarray, other: np.ndarray) -> None:
    for m in range(len(row)):
        row[m] -= factor * other[m]


@leaf
def _make_duals(rows: np.ndarray, shares: np.ndarray) -> None:
    """Turn `rows` into their duals. `shares` is room for the c."""
    for k in range(len(rows)):
        scale = 1.0 / _energy(rows[k])
        for j in range(k + 1, len(rows)):
            overlap = spread(0j)
            for m in range(rows.shape[1]):
                overlap += rows[j, m] * conj(rows[k, m])
            shares[j, k] = overlap * scale
            _subtract(rows[j], shares[j, k], rows[k])
        for m in range(rows.shape[1]):
            rows[k, m] *= scale
    for k in range(len(rows) - 1, -1, -1):
        for j in range(k + 1, len(rows)):
            _subtract(rows[k], conj(shares[j, k]), rows[j])


@kernel
def zero_force(
    h: np.ndarray,
    users: np.ndarray,
    first: int,
    power: float,
    weights: np.ndarray,
    beams: np.ndarray,
) -> bool:
    """Fill `beams` (subcarrier, user, tx), from subcarrier `first` on, or fail near rank loss."""
    n_users, n_tx = beams.shape[1:]
    rows, shares = np.empty((n_users, n_tx), COMPLEXES), np.empty((n_users, n_users), COMPLEXES)
    least_gains = np.empty(n_users, REALS)
    for k, user in enumerate(users):
        for m in range(n_tx):
            rows[k, m] = gather(h[user, first:, 0, m])
        least_gains[k] = _energy(rows[k]) * _WELL_CONDITIONED + linalg.SILENT
    _make_duals(rows, shares)
    gains, powers, own_weights = np.empty((3, n_users))
    for k, user in enumerate(users):
        if not total(least_gains[k] * _energy(rows[k])) < 1:
            return False
        own_weights[k] = weights[user]
        for m in range(n_tx):
            scatter(conj(rows[k, m]), beams[:, k, m])
    for f in range(len(beams)):
        for k in range(n_users):
            gains[k] = 1 / linalg.energy(beams[f], k)
        pour(gains, own_weights, power, powers)
        for k in range(n_users):
            linalg.scale(beams[f], k, math.sqrt(powers[k] * gains[k]))
    return True
