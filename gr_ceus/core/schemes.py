"""Precoding schemes under a total power limit.

A scheme maps (h, users, power, weights) to beams (subcarrier, slot, tx), power included, and
unit-norm combiners (subcarrier, slot, rx). There is one slot for each receive antenna of each user.
"""

from collections.abc import Callable

import numpy as np

from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.precoding.successive import successive_zero_forcing
from gr_ceus.core.precoding.waterfilling import waterfill
from gr_ceus.numerics import linalg
from gr_ceus.numerics.batched import adjoint, stacked_rows, unit_rows
from gr_ceus.numerics.jit import ZERO, kernel

Beams = tuple[np.ndarray, np.ndarray]
Scheme = Callable[[np.ndarray, np.ndarray, float, np.ndarray], Beams]


@kernel
def _independent_rows(rows: np.ndarray) -> np.ndarray:
    """Which of `rows` (subcarrier, row, tx) lie outside the span of those before them."""
    independent = np.empty(rows.shape[:2], np.bool_)
    basis = np.empty((rows.shape[2], rows.shape[2]), np.complex128)
    for f in range(len(rows)):
        rank = ZERO
        for row in range(rows.shape[1]):
            before, rank = rank, linalg.extend_basis(basis, rank, rows[f, row])
            independent[f, row] = rank > before
    return independent


def _one_antenna_each(h: np.ndarray, users: np.ndarray) -> np.ndarray:
    return np.tile(np.eye(h.shape[2], dtype=complex), (h.shape[1], len(users), 1))


def zero_forcing(h: np.ndarray, users: np.ndarray, power: float, weights: np.ndarray) -> Beams:
    """The pseudo-inverse with water-filling: one stream to each receive antenna.

    An antenna whose channel depends on those before it cannot be separated, and goes unused.
    """
    rows = stacked_rows(h, users)
    rows = rows * _independent_rows(rows)[:, :, None]
    antennas = np.ascontiguousarray(rows.swapaxes(0, 1)[:, :, None])
    slot_weights = np.repeat(weights[users], h.shape[2])
    beams, _ = block_diagonalize(antennas, np.arange(len(antennas)), power, slot_weights)
    return beams, _one_antenna_each(h, users)


def regularized_zero_forcing(
    h: np.ndarray, users: np.ndarray, power: float, weights: np.ndarray
) -> Beams:
    """Beams along Hᴴ(HHᴴ + (L/P) I)⁻¹ for L receive antennas, water-filled on their own gains.

    Peel, Hochwald and Swindlehurst, 2005.
    """
    rows = stacked_rows(h, users)
    n_streams = rows.any(axis=2).sum(axis=1, keepdims=True).clip(1)
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    values[values < 1e-14 * values[:, :1]] = 0
    inverse = adjoint(right) * (values / (values**2 + n_streams / power))[:, None] @ adjoint(left)
    directions = unit_rows(inverse.swapaxes(1, 2))
    gains = np.abs((rows * directions).sum(axis=2)) ** 2
    powers = waterfill(np.ascontiguousarray(gains), np.repeat(weights[users], h.shape[2]), power)
    return np.ascontiguousarray(directions * np.sqrt(powers)[:, :, None]), _one_antenna_each(
        h, users
    )


SCHEMES: dict[str, Scheme] = {
    "bd": block_diagonalize,
    "zf": zero_forcing,
    "rzf": regularized_zero_forcing,
    "szf": successive_zero_forcing,
}
