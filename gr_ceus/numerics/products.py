"""Products of complex128 matrices whose rows are whole tiles of eight.

They are as fast as BLAS's at these sizes, and wake no threads that would spin beside the radio.
"""

import numpy as np

from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.lanes import in_lanes, spread, times, times_j


@leaf
def add_row(row: np.ndarray, factor: complex, other: np.ndarray) -> None:
    sums, terms = in_lanes(row), in_lanes(other)
    for tile in range(len(sums)):
        sums[tile] += times(terms[tile], factor)


@routine
def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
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
