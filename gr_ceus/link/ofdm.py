"""The inverse FFT and the cyclic prefix, straight between buffers that are given by address."""

from functools import cache

import numba
import numpy as np

from gr_ceus.link.format import FrameFormat
from gr_ceus.numerics.jit import pointer, sample_kernel
from gr_ceus.numerics.lanes import SAMPLES, WIDTH, times_j

_TILE = WIDTH // 2  # symbols that are transformed side by side


@cache
def _tables(fft_len: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each bin goes before the butterflies, and the cosines and sines that they turn by."""
    bits = fft_len.bit_length() - 1
    places = [int(f"{(k + fft_len // 2) % fft_len:0{bits}b}"[::-1], 2) for k in range(fft_len)]
    turns = np.exp(2j * np.pi * np.arange(fft_len // 2) / fft_len).astype(np.complex64)
    return np.array(places, np.uint64), turns


@sample_kernel
def _modulate(
    inputs: np.ndarray,
    outputs: np.ndarray,
    count: int,
    cp_len: int,
    places: np.ndarray,
    turns: np.ndarray,
) -> None:
    size = len(places)
    scale = np.float32(size**-0.5)
    scratch = np.zeros((size, _TILE), np.int64)  # one complex64 each, moved without arithmetic
    tiles = numba.carray(pointer(scratch.ctypes.data), size, SAMPLES)
    for antenna in range(len(inputs)):
        bins = numba.carray(pointer(inputs[antenna]), (count, size), np.int64)
        symbols = numba.carray(pointer(outputs[antenna]), (count, cp_len + size), np.int64)
        for first in range(0, count, _TILE):
            for lane in range(min(_TILE, count - first)):
                for k in range(size):
                    scratch[places[k], lane] = bins[first + lane, k]
            for k in range(0, size, 2):
                a, b = tiles[k] * scale, tiles[k + 1] * scale
                tiles[k], tiles[k + 1] = a + b, a - b
            half = 2
            while half < size:
                for k in range(half):
                    turn = turns[k * (size // 2 // half)]
                    for i in range(k, size, 2 * half):
                        a, b = tiles[i], tiles[i + half]
                        b = b * turn.real + times_j(b) * turn.imag
                        tiles[i], tiles[i + half] = a + b, a - b
                half *= 2
            for lane in range(min(_TILE, count - first)):
                symbol = symbols[first + lane]
                for n in range(size):
                    symbol[cp_len + n] = scratch[n, lane]
                for n in range(cp_len):
                    symbol[n] = scratch[size - cp_len + n, lane]


def modulate(inputs: np.ndarray, outputs: np.ndarray, count: int, layout: FrameFormat) -> None:
    """Turn `count` vectors of bins, DC in the middle, into samples on each antenna."""
    _modulate(inputs, outputs, count, layout.cp_len, *_tables(layout.fft_len))


def warm_up() -> None:
    none = np.zeros(0, np.int64)
    modulate(none, none, 0, FrameFormat())
