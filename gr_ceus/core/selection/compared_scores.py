"""The greedy scores that the paper compares with. Each gives a figure of S + t for every user t.

Π_j projects onto the null space of the other members of S + t.

The published scores know no weights. A weight belongs on a rate, and on an energy it would favour
the strong. So where weights differ, each energy is first turned into the rate that it would give.
"""

import numpy as np

from gr_ceus.core.precoding import bd
from gr_ceus.core.problem import Problem
from gr_ceus.numerics import linalg
from gr_ceus.numerics.batched import (
    adjoint,
    row_space_projector,
    solve_regularized,
    squared,
    stacked_rows,
)
from gr_ceus.numerics.jit import kernel

# Ko and Lee's choice for M = 8, N = 2.
_CHORDAL_EXPONENT = 0.17


@kernel
def _projected_row_energies(h: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """‖row of H_j Π_j‖² as (trial, subcarrier, member, rx)."""
    n_rx = h.shape[2]
    energies = np.zeros((len(trials), h.shape[1], trials.shape[1], n_rx))
    modes = bd.empty_modes(h, trials.shape[1])
    for t in range(len(trials)):
        for f in range(h.shape[1]):
            bd.decompose(h, trials[t], f, modes)
            for slot in range(len(modes.gains)):
                for a in range(n_rx):
                    share = linalg.abs2(modes.combiners[slot, a])
                    energies[t, f, slot // n_rx, a] += modes.gains[slot] * share
    return energies


def _trial_sets(problem: Problem, chosen: np.ndarray) -> np.ndarray:
    n_users = len(problem.h)
    return np.column_stack([np.tile(chosen, (n_users, 1)), np.arange(n_users)])


def _weights_differ(problem: Problem) -> bool:
    return bool(np.ptp(problem.weights[problem.weights > 0])) if problem.weights.any() else False


def _as_rate(problem: Problem, energies: np.ndarray) -> np.ndarray:
    """With the power of one stream among as many as there are antennas."""
    return np.log1p(energies * (problem.power / problem.h.shape[3]))


def projected_energy(problem: Problem, chosen: np.ndarray) -> np.ndarray:
    """Σ_j ‖H_j Π_j‖²_F (Shen, Chen, Andrews, Heath and Evans, 2006)."""
    trials = _trial_sets(problem, chosen)
    energies = _projected_row_energies(problem.h, trials)
    if _weights_differ(problem):
        energies = _as_rate(problem, energies.mean(axis=3, keepdims=True))
    return np.einsum("tfja,tj->t", energies, problem.weights[trials])


def row_norm_product(problem: Problem, chosen: np.ndarray) -> np.ndarray:
    """log Π ‖row‖² over all rows of all H_j Π_j (Tran, Bengtsson and Ottersten, 2012)."""
    trials = _trial_sets(problem, chosen)
    energies = _projected_row_energies(problem.h, trials)
    if _weights_differ(problem):
        return np.einsum("tfja,tj->t", _as_rate(problem, energies), problem.weights[trials])
    snr = energies * problem.power
    present = np.asarray(problem.h.any(axis=3))[trials].swapaxes(1, 2)
    return np.einsum("tfja,tj->t", np.log(snr.clip(1e-200)) * present, problem.weights[trials])


def capacity_gain(problem: Problem, chosen: np.ndarray) -> np.ndarray:
    """J(S + t) − J(S), the rise in the capacity upper bound (Zhang and Lee, 2008)."""
    h, rows = problem.h, stacked_rows(problem.h, chosen)
    omega = solve_regularized(
        adjoint(rows) @ rows, h.shape[3] / problem.power, np.eye(h.shape[3])[None]
    )
    gains = np.linalg.eigvalsh(h @ omega @ adjoint(h)).clip(0)
    return problem.weights * np.log1p(gains).sum(axis=(1, 2))


def chordal_distance(problem: Problem, chosen: np.ndarray) -> np.ndarray:
    """‖H_t‖²_F to a power, times the squared distance between row spaces (Ko and Lee, 2012)."""
    energies = squared(problem.h).sum(axis=(2, 3))
    if not (len(chosen) or _weights_differ(problem)):
        return problem.weights * energies.sum(axis=1)
    own = row_space_projector(problem.h)
    others = row_space_projector(stacked_rows(problem.h, chosen)) if len(chosen) else 0 * own[0]
    distances = squared(own - others).sum(axis=(2, 3))
    if not _weights_differ(problem):
        return problem.weights * (energies**_CHORDAL_EXPONENT * distances).sum(axis=1)
    # The distance less that of a user who lies wholly within the others' space, as a share.
    rank, others_rank = squared(own).sum(axis=(2, 3)).clip(1), squared(others).sum(axis=(1, 2))
    outside = ((distances - others_rank + rank) / (2 * rank)).clip(0)
    return problem.weights * (rank * _as_rate(problem, energies * outside / rank)).sum(axis=1)
