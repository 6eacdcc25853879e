"""Multiplies streams of samples by a matrix, straight between GNU Radio's buffers.

Each buffer is given by its address, so that one compiled kernel serves any number of ports.
"""

import numba
import numpy as np

from gr_ceus.core.jit import pointer, routine, sample_kernel

_CHUNK = 256  # floats: the inputs of one chunk stay in the first-level cache


@routine
def _floats(address: int, start: int, count: int) -> np.ndarray:
    return numba.carray(pointer(address + 4 * start), count, np.float32)


@sample_kernel
def mix(matrix: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, first: int, last: int) -> None:
    """outputs[m] = Σ_l matrix[m, l] inputs[l] for samples first:last. NaN is read as zero.

    (a + jb) x = a x + b (jx), so with jx at hand the work is real and needs no shuffles.
    """
    n_streams = matrix.shape[1]
    pairs = np.zeros((n_streams + 1, 2, _CHUNK), np.float32)
    for start in range(2 * first, 2 * last, _CHUNK):
        count = min(_CHUNK, 2 * last - start)
        for stream in range(n_streams):
            x, plain, turned = (
                _floats(inputs[stream], start, count),
                pairs[stream, 0],
                pairs[stream, 1],
            )
            for i in range(count):
                plain[i] = x[i] if abs(x[i]) < np.float32(1e18) else np.float32(0)
            for i in range(count // 2):
                turned[2 * i], turned[2 * i + 1] = -plain[2 * i + 1], plain[2 * i]
        for antenna in range(len(outputs)):
            y = _floats(outputs[antenna], start, count)
            for i in range(count):
                y[i] = 0
            for s in range(0, n_streams, 2):  # two at once halves the loads and stores of y
                p = matrix[antenna, s]
                q = matrix[antenna, s + 1] if s + 1 < n_streams else np.complex64(0)
                u, ju, v, jv = pairs[s, 0], pairs[s, 1], pairs[s + 1, 0], pairs[s + 1, 1]
                for i in range(count):
                    y[i] = y[i] + p.real * u[i] + p.imag * ju[i] + q.real * v[i] + q.imag * jv[i]


@sample_kernel
def mix_bins(
    matrices: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, first: int, last: int
) -> None:
    """As `mix`, for items that are vectors of FFT bins and `matrices` (tx, stream, bin)."""
    n_streams, n_bins = matrices.shape[1:]
    clean = np.empty((n_streams, 2 * n_bins), np.float32)
    symbols = clean.view(np.complex64)
    for item in range(first, last):
        for stream in range(n_streams):
            x = _floats(inputs[stream], 2 * n_bins * item, 2 * n_bins)
            for i in range(2 * n_bins):
                clean[stream, i] = x[i] if abs(x[i]) < np.float32(1e18) else np.float32(0)
        for antenna in range(len(outputs)):
            y = numba.carray(pointer(outputs[antenna] + 8 * n_bins * item), n_bins, np.complex64)
            for k in range(n_bins):
                y[k] = 0
            for stream in range(n_streams):
                row, symbol = matrices[antenna, stream], symbols[stream]
                for k in range(n_bins):
                    y[k] += row[k] * symbol[k]


@sample_kernel
def count_clipping(buffers: np.ndarray, n_samples: int) -> int:
    """How many samples have a real or imaginary part beyond ±1."""
    total = 0
    for address in buffers:
        x = _floats(address, np.int64(0), 2 * n_samples)
        for i in range(n_samples):
            total += (abs(x[2 * i]) > np.float32(1)) | (abs(x[2 * i + 1]) > np.float32(1))
    return total


def warm_up() -> None:
    none = np.zeros(0, np.int64)
    mix(np.zeros((0, 0), np.complex64), none, none, 0, 0)
    mix_bins(np.zeros((0, 0, 1), np.complex64), none, none, 0, 0)
    count_clipping(none, 0)
