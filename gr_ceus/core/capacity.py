"""Dirty-paper capacity, the bound on every scheme."""

import numpy as np

from gr_ceus.core import arguments
from gr_ceus.core.precoding.waterfilling import waterfill
from gr_ceus.numerics.batched import adjoint, solve_regularized

_GAP = 1e-4  # of the capacity
_STRIDES = 0.5 ** np.arange(8)[:, None, None]


def _flat_capacity(h: np.ndarray, power: float) -> float:
    n_users, n_rx, n_tx = h.shape
    uplink = np.tile(np.eye(n_rx, dtype=complex) * power / (n_users * n_rx), (n_users, 1, 1))
    ones = np.ones(n_users * n_rx)

    def nats(received: np.ndarray) -> np.ndarray:
        return np.log1p(np.linalg.eigvalsh(received).clip(0)).sum(axis=-1)

    bound = np.inf
    for _ in range(2000):
        each = adjoint(h) @ uplink @ h
        received = each.sum(axis=0)
        reached = nats(received)
        # The objective is concave, so its tangent plane bounds it.
        slope = h @ solve_regularized(received, 1.0, adjoint(h))
        headroom = (
            power * np.linalg.eigvalsh(slope).max() - np.einsum("kab,kba", slope, uplink).real
        )
        bound = min(bound, reached + max(headroom, 0))
        if bound - reached <= _GAP * reached:
            break
        gains, modes = np.linalg.eigh(h @ solve_regularized(received - each, 1.0, adjoint(h)))
        powers = waterfill(gains.clip(0).reshape(1, -1), ones, power).reshape(n_users, 1, n_rx)
        move = modes * powers @ adjoint(modes) - uplink
        change = (adjoint(h) @ move @ h).sum(axis=0)
        uplink += _STRIDES[nats(received + _STRIDES * change).argmax()] * move
    return float(bound / np.log(2))


def dirty_paper_capacity(H: arguments.Channels, power: float) -> float:
    """The sum capacity in bit/s/Hz, from above and within 0.01 %; `H` and `power` as in `schedule`.

    By duality it is max log2 det(I + Σ H_kᴴ Q_k H_k) under Σ tr Q_k ≤ P, found by sum-power
    iterative water-filling (Jindal, Rhee, Vishwanath, Jafar and Goldsmith, 2005).
    """
    h, power = arguments.channels(H)[0], arguments.power(power)
    return float(np.mean([_flat_capacity(flat, power) for flat in h.swapaxes(0, 1)]))
