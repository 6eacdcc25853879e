"""Multiplies streams of samples by a matrix, straight between GNU Radio's buffers.

Each buffer is given by its address, so that one compiled kernel serves any number of ports.
"""

import math

import numba
import numpy as np

from gr_ceus.core.jit import ZERO, kernel, pointer, routine, sample_kernel
from gr_ceus.core.lanes import SAMPLES, WIDTH, as_samples, finite_or_zero, times_j

_TILE = WIDTH // 2  # samples


@routine
def _floats(address: int, start: int, count: int) -> np.ndarray:
    return numba.carray(pointer(address + 4 * start), count, np.float32)


@routine
def _tile(address: int, sample: int) -> np.ndarray:
    return numba.carray(pointer(address + 8 * sample), 1, SAMPLES)


@routine
def _store(outputs: np.ndarray, antenna: int, sample: int, a: np.ndarray, b: np.ndarray) -> None:
    if antenna < len(outputs):
        _tile(outputs[antenna], sample)[0] = finite_or_zero(a + times_j(b))


@sample_kernel
def mix_bins(
    matrices: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, first: int, last: int
) -> None:
    """As `mix`, for items that are vectors of FFT bins and `matrices` (tx, stream, bin)."""
    n_streams, n_bins = matrices.shape[1:]
    for item in range(first, last):
        for antenna in range(len(outputs)):
            y = numba.carray(pointer(outputs[antenna] + 8 * n_bins * item), n_bins, np.complex64)
            for k in range(n_bins):
                y[k] = 0
            for stream in range(n_streams):
                x = numba.carray(pointer(inputs[stream] + 8 * n_bins * item), n_bins, np.complex64)
                for k in range(n_bins):
                    y[k] += matrices[antenna, stream, k] * x[k]
            parts = _floats(outputs[antenna], 2 * n_bins * item, 2 * n_bins)
            for i in range(2 * n_bins):
                parts[i] = parts[i] if math.isfinite(parts[i]) else np.float32(0)


@kernel
def mix(matrix: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, first: int, last: int) -> None:
    """outputs[m] = Σ_l matrix[m, l] inputs[l] for samples first:last, or zero where not finite.

    Σ (a + jb) x = Σ a x + j Σ b x, so the sums are real and only the last step shuffles. Four
    antennas share each load, with their eight sums in registers.
    """
    n_tx, n_streams = matrix.shape
    weights = np.zeros((n_streams, n_tx + 3), np.complex64)  # padded to whole fours
    for antenna in range(n_tx):
        for stream in range(n_streams):
            weights[stream, antenna] = matrix[antenna, stream]
    tail = last - (last - first) % _TILE
    for sample in range(first, tail, _TILE):
        for m in range(0, n_tx, 4):
            a0 = b0 = a1 = b1 = a2 = b2 = a3 = b3 = as_samples(0.0)
            for stream in range(n_streams):
                x = _tile(inputs[stream], sample)[0]
                w = _floats(weights.ctypes.data, 2 * (stream * (n_tx + 3) + m), 8)
                a0, b0, a1, b1 = a0 + w[0] * x, b0 + w[1] * x, a1 + w[2] * x, b1 + w[3] * x
                a2, b2, a3, b3 = a2 + w[4] * x, b2 + w[5] * x, a3 + w[6] * x, b3 + w[7] * x
            _store(outputs, m, sample, a0, b0)
            _store(outputs, m + 1, sample, a1, b1)
            _store(outputs, m + 2, sample, a2, b2)
            _store(outputs, m + 3, sample, a3, b3)
    mix_bins(matrix.reshape((n_tx, n_streams, 1)), inputs, outputs, tail, last)


@sample_kernel
def count_clipping(buffers: np.ndarray, n_samples: int) -> int:
    """How many samples have a real or imaginary part beyond ±1."""
    total = 0
    for address in buffers:
        x = _floats(address, ZERO, 2 * n_samples)
        for i in range(n_samples):
            total += (abs(x[2 * i]) > np.float32(1)) | (abs(x[2 * i + 1]) > np.float32(1))
    return total


def warm_up() -> None:
    none = np.zeros(0, np.int64)
    mix(np.zeros((0, 0), np.complex64), none, none, 0, 0)
    mix_bins(np.zeros((0, 0, 1), np.complex64), none, none, 0, 0)
    count_clipping(none, 0)
