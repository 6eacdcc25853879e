"""OFDM symbols to samples and back, eight symbols side by side."""

import cmath
from functools import cache

import numba
import numpy as np

from gr_ceus.link.format import FrameFormat
from gr_ceus.link.sync import Lock
from gr_ceus.numerics.jit import leaf, pointer, sample_kernel
from gr_ceus.numerics.lanes import SAMPLES, WIDTH, times_j

_TILE = WIDTH // 2


@cache
def _tables(fft_len: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each value goes before the butterflies, and what they turn by in the inverse FFT."""
    bits = fft_len.bit_length() - 1
    places = [int(f"{k:0{bits}b}"[::-1], 2) for k in range(fft_len)]
    turns = np.exp(2j * np.pi * np.arange(fft_len // 2) / fft_len).astype(np.complex64)
    return np.array(places, np.uint64), turns


@leaf
def _inverse_fft(tiles: np.ndarray, turns: np.ndarray) -> None:
    """Unitary and in place, from values in bit-reversed order."""
    size = len(tiles)
    scale = np.float32(size**-0.5)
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
    scratch = np.zeros((size, _TILE), np.int64)  # one complex64 each, moved without arithmetic
    tiles = numba.carray(pointer(scratch.ctypes.data), size, SAMPLES)
    for antenna in range(len(inputs)):
        bins = numba.carray(pointer(inputs[antenna]), (count, size), np.int64)
        symbols = numba.carray(pointer(outputs[antenna]), (count, cp_len + size), np.int64)
        for first in range(0, count, _TILE):
            for lane in range(min(_TILE, count - first)):
                for k in range(size):
                    scratch[places[k ^ size // 2], lane] = bins[first + lane, k]
            _inverse_fft(tiles, turns)
            for lane in range(min(_TILE, count - first)):
                symbol = symbols[first + lane]
                for n in range(size):
                    symbol[cp_len + n] = scratch[n, lane]
                for n in range(cp_len):
                    symbol[n] = scratch[size - cp_len + n, lane]


def modulate(inputs: np.ndarray, outputs: np.ndarray, count: int, layout: FrameFormat) -> None:
    """Turn `count` vectors of bins, DC in the middle, into samples. Buffers go by address."""
    _modulate(inputs, outputs, count, layout.cp_len, *_tables(layout.fft_len))


@sample_kernel
def _demodulate(
    x: np.ndarray,
    lock: Lock,
    first_symbol: int,
    symbol_len: int,
    subcarriers: np.ndarray,
    places: np.ndarray,
    turns: np.ndarray,
    grid: np.ndarray,
) -> None:
    size, count = len(places), grid.shape[1]
    radians = -2 * np.pi * lock.offset / size  # for each sample
    within = np.empty(size, np.complex64)
    for n in range(size):
        within[n] = cmath.rect(1.0, radians * n)
    scratch = np.zeros((size, _TILE), np.complex64)
    tiles = numba.carray(pointer(scratch.ctypes.data), size, SAMPLES)
    starts = np.empty(_TILE, np.int64)
    between = np.empty((len(subcarriers), _TILE), np.complex64)
    for first in range(0, count, _TILE):
        lanes = min(_TILE, count - first)
        for lane in range(lanes):
            # The window follows the drift by whole samples, and a ramp takes out the rest.
            due = (first_symbol + first + lane) * symbol_len * (1 + lock.drift)
            starts[lane] = round(due)
            slope = 2 * np.pi * (due - starts[lane]) / size
            phasor = cmath.rect(1.0, radians * starts[lane] + slope * subcarriers[0])
            step, reached = cmath.rect(1.0, slope), subcarriers[0]
            for k in range(len(subcarriers)):
                while reached < subcarriers[k]:
                    phasor, reached = phasor * step, reached + 1
                between[k, lane] = phasor
        for a in range(len(x)):
            for lane in range(lanes):
                window = x[a, lock.start + starts[lane] :]
                for n in range(size):
                    scratch[places[n], lane] = window[n] * within[n]
            _inverse_fft(tiles, turns)
            for k in range(len(subcarriers)):
                row = scratch[
                    -subcarriers[k] & size - 1
                ]  # the forward FFT is the inverse, mirrored
                for lane in range(lanes):
                    grid[a, first + lane, k] = row[lane] * between[k, lane]


def demodulate(
    x: np.ndarray, lock: Lock, symbols: range, layout: FrameFormat, every_bin: bool = False
) -> np.ndarray:
    """(rx, symbol, subcarrier) of x (rx, sample), free of the offset and the drift in `lock`.

    Symbols count from the sync. With `every_bin`, the last axis is the whole FFT, DC first.
    """
    subcarriers = np.arange(layout.fft_len) if every_bin else layout.subcarriers
    grid = np.empty((len(x), len(symbols), len(subcarriers)), np.complex64)
    tables = _tables(layout.fft_len)
    _demodulate(x, lock, symbols.start, layout.symbol_len, subcarriers, *tables, grid)
    return grid


def warm_up() -> None:
    none, layout = np.zeros(0, np.int64), FrameFormat()
    modulate(none, none, 0, layout)
    demodulate(np.zeros((1, 1), np.complex64), Lock(0, 0.0), range(0), layout)
