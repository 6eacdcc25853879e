"""Block diagonalization: each user transmits in the null space of all the others.

With Π_k the projector onto that null space, the SVD of H_k Π_k gives user k's gains, beams and
combiners (Spencer, Swindlehurst and Haardt, 2004). Channels are (user, subcarrier, rx, tx). Results
have one slot for each receive antenna of each chosen user; a slot with no stream has zero gain.
"""

import math
from typing import NamedTuple

import numpy as np

from gr_ceus.core.precoding.waterfilling import pour
from gr_ceus.core.precoding.zero_forcing import zero_force
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import ZERO, kernel, leaf, routine
from gr_ceus.numerics.lanes import WIDTH

# The pseudo-inverse serves while each row keeps this share of its energy apart from the others.
_WELL_CONDITIONED = 1e-8


class Modes(NamedTuple):
    """The decomposition of one subcarrier, and the scratch space for it."""

    gains: np.ndarray  # (slot,)
    directions: np.ndarray  # (slot, tx): conjugate beams, of any length
    combiners: np.ndarray  # (slot, rx)
    powers: np.ndarray  # (slot,)
    weights: np.ndarray  # (slot,)
    row_energies: np.ndarray  # (slot,)
    basis: np.ndarray
    unmix: np.ndarray


@routine
def empty_modes(h: np.ndarray, n_chosen: int) -> Modes:
    n_rx, n_tx = h.shape[2:]
    slots = n_chosen * n_rx
    reals = np.empty((4, slots))
    return Modes(
        reals[0],
        np.empty((slots, n_tx), np.complex128),
        np.empty((slots, n_rx), np.complex128),
        reals[1],
        reals[2],
        reals[3],
        np.empty((slots + 1, n_tx), np.complex128),
        np.empty((slots, slots), np.complex128),
    )


@leaf
def _by_pseudo_inverse(h: np.ndarray, users: np.ndarray, f: int, modes: Modes) -> bool:
    """One factorization for all users. False where the stacked rows are near rank loss.

    User k's columns of the pseudo-inverse have the singular vectors of H_k Π_k and the reciprocals
    of its singular values.
    """
    n_rx, n_tx = h.shape[2:]
    basis, unmix, duals = modes.basis, modes.unmix, modes.directions
    rank = 0
    for k, user in enumerate(users):
        for a in range(n_rx):
            linalg.copy_row(basis, rank, h[user, f, a])
            modes.row_energies[k * n_rx + a] = energy = linalg.energy(basis, rank)
            rank += energy > linalg.SILENT
    if rank > n_tx or linalg.whiten(basis, rank, 0.0, unmix) < _WELL_CONDITIONED:
        return False
    row = 0
    for slot in range(len(duals)):
        for m in range(n_tx):
            duals[slot, m] = 0
        if modes.row_energies[slot] > linalg.SILENT:
            for j in range(row, rank):
                linalg.add_multiple(duals, slot, unmix[j, row].conjugate(), basis, j)
            if linalg.energy(duals, slot) * modes.row_energies[slot] * _WELL_CONDITIONED > 1:
                return False
            row += 1
    for k in range(len(users)):
        linalg.orthogonalize(duals, k * n_rx, (k + 1) * n_rx, modes.combiners)
    for slot in range(len(duals)):
        floor = linalg.energy(duals, slot)
        modes.gains[slot] = 1 / floor if floor > 0 else 0.0
    return True


@leaf
def _by_projection(h: np.ndarray, users: np.ndarray, f: int, modes: Modes) -> None:
    """A null space for each user: slower, and right at any rank."""
    n_rx = h.shape[2]
    rows = modes.directions
    for k in range(len(users)):
        rank = ZERO
        for other in range(len(users)):
            for a in range(n_rx if other != k else 0):
                rank = linalg.extend_basis(modes.basis, rank, h[users[other], f, a])
        first, last = k * n_rx, (k + 1) * n_rx
        total = 0.0
        for slot in range(first, last):
            linalg.copy_row(rows, slot, h[users[k], f, slot - first])
            linalg.project_out(rows, slot, modes.basis, rank)
            total += modes.row_energies[slot]
        linalg.orthogonalize(rows, first, last, modes.combiners)
        for slot in range(first, last):
            # A weak mode inherits the rounding error of the strong ones.
            linalg.project_out(rows, slot, modes.basis, rank)
            gain = linalg.energy(rows, slot)
            real = gain > max(linalg.RANK_TOLERANCE * total, linalg.SILENT)
            modes.gains[slot] = gain if real else 0.0


@leaf
def decompose(h: np.ndarray, users: np.ndarray, f: int, modes: Modes) -> None:
    """Fill the gains, directions and combiners of subcarrier f, each user's strongest first."""
    n_rx = h.shape[2]
    for k in range(len(users)):
        for a in range(n_rx):
            linalg.set_unit_row(modes.combiners, k * n_rx + a, a)
    if not _by_pseudo_inverse(h, users, f, modes):
        _by_projection(h, users, f, modes)
    for k in range(len(users)):
        for i in range(k * n_rx, (k + 1) * n_rx):
            for j in range(i + 1, (k + 1) * n_rx):
                if modes.gains[j] > modes.gains[i]:
                    modes.gains[i], modes.gains[j] = modes.gains[j], modes.gains[i]
                    for rows in (modes.directions, modes.combiners):
                        for m in range(rows.shape[1]):
                            rows[i, m], rows[j, m] = rows[j, m], rows[i, m]


@leaf
def solve_subcarrier(
    h: np.ndarray, users: np.ndarray, f: int, power: float, weights: np.ndarray, modes: Modes
) -> float:
    """Decompose, water-fill, and return the weighted sum rate."""
    decompose(h, users, f, modes)
    for k, user in enumerate(users):
        for a in range(h.shape[2]):
            modes.weights[k * h.shape[2] + a] = weights[user]
    pour(modes.gains, modes.weights, power, modes.powers)
    nats = 0.0
    for slot in range(len(modes.gains)):
        nats += modes.weights[slot] * math.log1p(modes.powers[slot] * modes.gains[slot])
    return nats / math.log(2)


@leaf
def _write(modes: Modes, beams: np.ndarray, combiners: np.ndarray) -> None:
    for slot in range(len(beams)):
        amplitude = 0.0
        if modes.powers[slot] > 0:
            amplitude = math.sqrt(modes.powers[slot] / linalg.energy(modes.directions, slot))
        for m in range(beams.shape[1]):
            beams[slot, m] = amplitude * modes.directions[slot, m].conjugate()
        linalg.copy_row(combiners, slot, modes.combiners[slot])


@kernel
def block_diagonalize(
    h: np.ndarray, users: np.ndarray, power: float, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Beams (subcarrier, slot, tx) and combiners (subcarrier, slot, rx)."""
    modes = empty_modes(h, len(users))
    slots, n_rx, n_tx = len(modes.gains), h.shape[2], h.shape[3]
    beams = np.empty((h.shape[1], slots, n_tx), np.complex128)
    combiners = np.empty((h.shape[1], slots, n_rx), np.complex128)
    for first in range(0, h.shape[1], WIDTH):
        end = min(first + WIDTH, h.shape[1])
        is_worth_lanes = n_rx == 1 and 2 * (end - first) >= WIDTH
        if is_worth_lanes and zero_force(h, users, first, power, weights, beams[first:end]):
            for f in range(first, end):
                for slot in range(slots):
                    combiners[f, slot, 0] = 1
            continue
        for f in range(first, end):
            solve_subcarrier(h, users, f, power, weights, modes)
            _write(modes, beams[f], combiners[f])
    return beams, combiners
