"""Products of vectors, and of complex128 matrices whose rows are whole tiles of eight.

They are as fast as BLAS's at these sizes, and wake no threads that would spin beside the radio.
"""

import numpy as np

from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.lanes import WIDTH, in_lanes, spread, times, times_j, total


@leaf
def add_row(row: np.ndarray, factor: complex, other: np.ndarray) -> None:
    sums, terms = in_lanes(row), in_lanes(other)
    for tile in range(len(sums)):
        sums[tile] += times(terms[tile], factor)


@leaf
def dot(left: np.ndarray, right: np.ndarray) -> complex:
    """Σ conj(left) · right, for contiguous vectors of any length and either precision."""
    x, y, result = in_lanes(left), in_lanes(right), 0j
    if len(x):
        real, imag = x[0] * y[0], times_j(x[0]) * y[0]
        for tile in range(1, len(x)):
            real, imag = real + x[tile] * y[tile], imag + times_j(x[tile]) * y[tile]
        result = complex(total(real), total(imag))
    for i in range(len(x) * WIDTH // 2, len(left)):
        result += left[i].conjugate() * right[i]
    return result


@routine
def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Columns of `left` beyond the rows of `right` are left out."""
    result = np.empty((len(left), right.shape[1]), np.complex128)
    sums, terms = in_lanes(result), in_lanes(right)
    n_tiles = len(terms) // len(right)
    for i in range(len(left)):
        for tile in range(n_tiles):
            a = b = spread(0.0)
            for k in range(len(right)):
                x = terms[np.uintp(k * n_tiles + tile)]
                a, b = a + left[i, k].real * x, b + left[i, k].imag * x
            sums[i * n_tiles + tile] = a + times_j(b)
    return result


@routine
def adjoint(matrix: np.ndarray) -> np.ndarray:
    result = np.empty((matrix.shape[1], len(matrix)), np.complex128)
    for i in range(len(result)):
        for j in range(len(matrix)):
            result[i, j] = matrix[j, i].conjugate()
    return result
