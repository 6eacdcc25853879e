"""Precoding schemes under a total power limit.

A scheme maps (h, users, power, weights) to beams (subcarrier, slot, tx), power included, and
unit-norm combiners (subcarrier, slot, rx). Each user has the same number of slots, which is that of
the receive antennas unless the scheme says otherwise.
"""

from collections.abc import Callable

import numpy as np

from gr_ceus.core.plug_ins import find
from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.precoding.coordinated import coordinated_bd
from gr_ceus.core.precoding.linear import LinearPrecoder
from gr_ceus.core.precoding.regularized import regularized_inverse
from gr_ceus.core.precoding.successive import successive_zero_forcing
from gr_ceus.core.precoding.waterfilling import waterfill
from gr_ceus.numerics import linalg
from gr_ceus.numerics.batched import stacked_rows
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
    n_subcarriers, n_rx = h.shape[1:3]
    combiners = np.zeros((n_subcarriers, len(users), n_rx * n_rx), complex)
    combiners[:, :, :: n_rx + 1] = 1
    return combiners.reshape(n_subcarriers, len(users) * n_rx, n_rx)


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
    beams, gains = regularized_inverse(stacked_rows(h, users), power)
    beams *= np.sqrt(waterfill(gains, weights[users].repeat(h.shape[2]), power))[:, :, None]
    return beams, _one_antenna_each(h, users)


SCHEMES: dict[str, Scheme] = {
    "bd": block_diagonalize,
    "zf": zero_forcing,
    "rzf": regularized_zero_forcing,
    "szf": successive_zero_forcing,
    "coordinated_bd": coordinated_bd,
}


def find_scheme(given: str | Scheme, name: str = "scheme") -> Scheme:
    """From a name in `SCHEMES`, or a result of `linear_precoder` or its dotted name."""
    scheme = find(given, name, SCHEMES, "myparts.scheme")
    if not (isinstance(scheme, LinearPrecoder) or scheme in SCHEMES.values()):
        raise ValueError(f"{name} {given!r:.60} must be made by gr_ceus.linear_precoder")
    return scheme
