"""Small Hermitian matrices whose entries are lanes, so that sixteen are solved at once."""

import numpy as np

from gr_ceus.numerics.jit import leaf
from gr_ceus.numerics.lane_type import where_less
from gr_ceus.numerics.lanes import abs2, conj, real, spread, sqrt

_TINY = 1e-300
_MOST_SWEEPS = 7


@leaf
def normalize(matrix: np.ndarray) -> np.ndarray:
    """Scale to unit energy, and return the energy that it had."""
    energy = spread(_TINY)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            energy += abs2(matrix[i, j])
    scale = 1.0 / sqrt(energy)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            matrix[i, j] *= scale
    return energy


@leaf
def solve_from_right(matrix: np.ndarray, x: np.ndarray) -> None:
    """x ← x matrix⁻¹, by Gauss-Jordan. The matrix is positive definite, and is used up."""
    size = len(matrix)
    for a in range(size):
        scale = 1.0 / real(matrix[a, a])
        x[a] *= scale
        for c in range(a + 1, size):
            matrix[c, a] *= scale
        for b in range(size):
            if b != a:
                x[b] -= x[a] * matrix[a, b]
                for c in range(a + 1, size):
                    matrix[c, b] -= matrix[c, a] * matrix[a, b]


@leaf
def _rotate(rows: np.ndarray, a: int, b: int, x: np.ndarray, y: np.ndarray) -> None:
    for c in range(rows.shape[1]):
        one, other = rows[a, c], rows[b, c]
        rows[a, c], rows[b, c] = x * one + y * other, conj(x) * other - conj(y) * one


@leaf
def diagonalize(matrix: np.ndarray, scratch: np.ndarray, vectors: np.ndarray) -> None:
    """Fill `vectors` with the rows U that make U matrix Uᴴ diagonal, with its largest entry first.

    These are Jacobi's rotations, of which one solves 2×2.
    """
    size = len(matrix)
    for a in range(size):
        for b in range(size):
            scratch[a, b], vectors[a, b] = matrix[a, b], spread(complex(1.0 * (a == b)))
    for _ in range(min(2 * size - 3, _MOST_SWEEPS)):
        for a in range(size):
            for b in range(a + 1, size):
                half_gap, overlap = real(scratch[a, a] - scratch[b, b]) * 0.5, scratch[a, b]
                stays = where_less(half_gap, 0.0, 0.0, 1.0)
                large = sqrt(half_gap * half_gap + abs2(overlap) + _TINY)
                large += half_gap * (2.0 * stays - 1.0)
                scale = 1.0 / sqrt(large * large + abs2(overlap))
                x = (stays * large + (1.0 - stays) * conj(overlap)) * scale
                y = (stays * overlap + (1.0 - stays) * large) * scale
                _rotate(vectors, a, b, x, y)
                _rotate(scratch, a, b, x, y)
                _rotate(scratch.T, a, b, conj(x), conj(y))
