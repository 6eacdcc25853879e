"""OFDM symbols to samples and back, eight symbols side by side."""

import cmath
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from gr_ceus.numerics.jit import ZERO, leaf, pointer, routine, sample_kernel
from gr_ceus.numerics.lanes import SAMPLES, WIDTH, any_less, as_samples, times, times_j, transpose
from gr_ceus.phy.grid import FrameFormat

_TILE = WIDTH // 2


class Lock(NamedTuple):
    """How to read a frame."""

    start: int  # of the first sync symbol's FFT window
    offset: float  # of the frequency, in subcarrier spacings
    drift: float = 0.0  # samples gained for each sample, by a sample clock that is off


@cache
def fft_tables(fft_len: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each value goes before the butterflies, and what they turn by in the inverse FFT."""
    bits = fft_len.bit_length() - 1
    places = [int(f"{k:0{bits}b}"[::-1], 2) for k in range(fft_len)]
    turns = np.exp(2j * np.pi * np.arange(fft_len) / fft_len).astype(np.complex64)
    return np.array(places, np.uint64), turns


@leaf
def _inverse_fft(tiles: np.ndarray, turns: np.ndarray) -> None:
    """Unscaled and in place, by radix 4, from values in bit-reversed order."""
    size, quarter = len(tiles), 1
    if size & 0xAAAA:  # an odd power of two
        for k in range(0, size, 2):
            a, b = tiles[k], tiles[k + 1]
            tiles[k], tiles[k + 1] = a + b, a - b
        quarter = 2
    while quarter < size:
        step = size // 4 // quarter
        for k in range(quarter):
            once, twice, thrice = turns[k * step], turns[2 * k * step], turns[3 * k * step]
            for first in range(k, size, 4 * quarter):
                i, j = np.uintp(first), np.uintp(first + quarter)
                m, n = np.uintp(first + 2 * quarter), np.uintp(first + 3 * quarter)
                a, b, c, d = tiles[i], tiles[j], tiles[m], tiles[n]
                if k:
                    b, c, d = times(b, twice), times(c, once), times(d, thrice)
                a, b, c, d = a + b, a - b, c + d, times_j(c - d)
                tiles[i], tiles[j], tiles[m], tiles[n] = a + c, b + d, a - c, b - d
        quarter *= 4


@leaf
def _to_lanes(address: int, size: int, lanes: int, tiles: np.ndarray) -> None:
    """Lay `lanes` consecutive symbols side by side."""
    for k in range(0, size, _TILE):
        transpose(address + 8 * k, 8 * size, lanes, tiles.ctypes.data + 64 * k, 64, _TILE)


@routine
def _from_lanes(tiles: np.ndarray, lanes: int, cp_len: int, address: int) -> None:
    """Lay them end to end again, each behind its cyclic prefix."""
    size = len(tiles)
    step = 8 * (cp_len + size)
    for n in range(0, size, _TILE):
        transpose(tiles.ctypes.data + 64 * n, 64, _TILE, address + 8 * (cp_len + n), step, lanes)
    for lane in range(lanes):
        symbol = numba.carray(pointer(address + step * lane), cp_len + size, np.int64)
        for n in range(cp_len):
            symbol[n] = symbol[size + n]


class Precoding(NamedTuple):
    """What each antenna sends on each FFT bin."""

    matrices: np.ndarray  # complex64 (matrix, tx, stream)
    matrix_of_bin: np.ndarray  # negative where the bin is silent
    gains: np.ndarray  # complex64 (tx,)
    is_diagonal: bool = False


def unprecoded(layout: FrameFormat) -> Precoding:
    """Stream m goes straight to antenna m."""
    identity = np.eye(layout.n_tx, dtype=np.complex64)[None]
    gains = np.ones(layout.n_tx, np.complex64)
    return Precoding(identity, np.zeros(layout.fft_len, np.int64), gains, is_diagonal=True)


@leaf
def _mix(
    beams: Precoding, antenna: int, streams: np.ndarray, places: np.ndarray, tiles: np.ndarray
) -> None:
    """One antenna's bins, in the order that the inverse FFT takes them."""
    size, gain = len(places), beams.gains[antenna] * np.float32(len(places) ** -0.5)
    first, last = (antenna, antenna + 1) if beams.is_diagonal else (ZERO, len(streams))
    for k in range(size):
        a = b = as_samples(0.0)
        matrix = beams.matrix_of_bin[k]
        for stream in range(first, last if matrix >= 0 else first):
            weight = beams.matrices[np.uintp(matrix), antenna, np.uintp(stream)]
            x = streams[np.uintp(stream), k]
            a, b = a + weight.real * x, b + weight.imag * x
        tiles[places[k ^ size // 2]] = times(a + times_j(b), gain)


@sample_kernel
def modulate(
    beams: Precoding,
    inputs: np.ndarray,
    outputs: np.ndarray,
    count: int,
    cp_len: int,
    places: np.ndarray,
    turns: np.ndarray,
) -> bool:
    """Precode `count` vectors of bins, DC in the middle, and turn them into samples.

    Buffers go by address, and `fft_tables` gives the last two. False if no sample is beyond ±1.
    """
    size, n_streams = len(places), beams.matrices.shape[2]
    scratch = np.zeros((n_streams + 1, size, _TILE), np.complex64)
    streams = numba.carray(pointer(scratch[1:].ctypes.data), (n_streams, size), SAMPLES)
    tiles = numba.carray(pointer(scratch.ctypes.data), size, SAMPLES)
    clips = False
    for first in range(0, count, _TILE):
        lanes = min(_TILE, count - first)
        for stream in range(n_streams):
            bins = inputs[stream] + 8 * size * first
            _to_lanes(bins, size, lanes, streams[stream])
        for antenna in range(len(outputs)):
            _mix(beams, antenna, streams, places, tiles)
            _inverse_fft(tiles, turns)
            for n in range(size):
                clips |= any_less(1.0, tiles[n] * tiles[n])
            _from_lanes(tiles, lanes, cp_len, outputs[antenna] + 8 * (cp_len + size) * first)
    return clips and len(scratch) > 0  # the views do not keep it alive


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
        within[n] = cmath.rect(size**-0.5, radians * n)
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
                # The forward FFT is the inverse, mirrored.
                row = scratch[-subcarriers[k] & size - 1]
                for lane in range(lanes):
                    grid[a, first + lane, k] = row[lane] * between[k, lane]


def demodulate(
    x: np.ndarray, lock: Lock, symbols: range, layout: FrameFormat, bins: np.ndarray | None = None
) -> np.ndarray:
    """(rx, symbol, subcarrier) of x (rx, sample), free of the offset and the drift in `lock`.

    Symbols count from the sync. `bins` are rising numbers, in place of the used subcarriers.
    """
    subcarriers = layout.subcarriers if bins is None else bins
    grid = np.empty((len(x), len(symbols), len(subcarriers)), np.complex64)
    tables = fft_tables(layout.fft_len)
    _demodulate(x, lock, symbols.start, layout.symbol_len, subcarriers, *tables, grid)
    return grid


def warm_up() -> None:
    demodulate(np.zeros((1, 1), np.complex64), Lock(0, 0.0), range(0), FrameFormat())
