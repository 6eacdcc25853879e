"""Multiplies streams of samples by a matrix, straight between GNU Radio's buffers.

Each buffer is given by its address, so that one compiled kernel serves any number of ports.
"""

import math

import numba
import numpy as np

from gr_ceus.numerics.jit import kernel, pointer, routine, sample_kernel
from gr_ceus.numerics.lane_type import any_less
from gr_ceus.numerics.lanes import SAMPLES, WIDTH, as_samples, finite_or_zero, times_j

_TILE = WIDTH // 2  # samples


@routine
def _floats(address: int, start: int, count: int) -> np.ndarray:
    return numba.carray(pointer(address + 4 * start), count, np.float32)


@routine
def _tile(address: int, sample: int) -> np.ndarray:
    return numba.carray(pointer(address + 8 * sample), 1, SAMPLES)


@routine
def _store(address: int, sample: int, a: np.ndarray, b: np.ndarray) -> bool:
    """Write a + jb, unless the address is zero, and say whether it would clip."""
    y = finite_or_zero(a + times_j(b))
    if address:
        _tile(address, sample)[0] = y
    return any_less(1.0, y * y)


@sample_kernel
def mix_bins(
    matrices: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, first: int, last: int
) -> int:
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
    return 0  # bins do not clip; the samples after the inverse FFT do


@sample_kernel
def count_clipping(buffers: np.ndarray, first: int, last: int) -> int:
    """How many of the samples first:last have a real or imaginary part beyond ±1."""
    total = 0
    for address in buffers:
        x = _floats(address, 2 * first, 2 * (last - first))
        for i in range(last - first):
            total += (abs(x[2 * i]) > np.float32(1)) | (abs(x[2 * i + 1]) > np.float32(1))
    return total


@kernel
def mix(matrix: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, first: int, last: int) -> int:
    """outputs[m] = Σ_l matrix[m, l] inputs[l] for samples first:last, or zero where not finite.

    Σ (a + jb) x = Σ a x + j Σ b x, so the sums are real and only the last step shuffles. Four
    antennas share each load, with their eight sums in registers. Returns how many would clip.
    """
    n_tx, n_streams = matrix.shape
    weights = np.zeros((n_streams, n_tx + 3), np.complex64)  # padded to whole fours
    targets = np.zeros(n_tx + 3, np.int64)
    for antenna in range(n_tx):
        targets[antenna] = outputs[antenna]
        for stream in range(n_streams):
            weights[stream, antenna] = matrix[antenna, stream]
    tail = last - (last - first) % _TILE
    clips = False
    for sample in range(first, tail, _TILE):
        for m in range(0, n_tx, 4):
            a0 = b0 = a1 = b1 = a2 = b2 = a3 = b3 = as_samples(0.0)
            for stream in range(n_streams):
                x = _tile(inputs[stream], sample)[0]
                w = _floats(weights.ctypes.data, 2 * (stream * (n_tx + 3) + m), 8)
                a0, b0, a1, b1 = a0 + w[0] * x, b0 + w[1] * x, a1 + w[2] * x, b1 + w[3] * x
                a2, b2, a3, b3 = a2 + w[4] * x, b2 + w[5] * x, a3 + w[6] * x, b3 + w[7] * x
            clips |= _store(targets[m], sample, a0, b0)
            clips |= _store(targets[m + 1], sample, a1, b1)
            clips |= _store(targets[m + 2], sample, a2, b2)
            clips |= _store(targets[m + 3], sample, a3, b3)
    mix_bins(matrix.reshape((n_tx, n_streams, 1)), inputs, outputs, tail, last)
    return count_clipping(outputs, first if clips else tail, last)


def warm_up() -> None:
    none = np.zeros(0, np.int64)
    mix(np.zeros((0, 0), np.complex64), none, none, 0, 0)
    mix_bins(np.zeros((0, 0, 1), np.complex64), none, none, 0, 0)
    count_clipping(none, 0, 0)
