"""OFDM symbols to samples and back, eight symbols side by side."""

from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from gr_ceus.numerics.jit import keep_alive, kernel, leaf, pointer, routine, sample_kernel
from gr_ceus.numerics.lane_type import any_less
from gr_ceus.numerics.lanes import (
    SAMPLES,
    WIDTH,
    as_samples,
    in_lanes,
    times,
    times_each,
    times_j,
    transpose,
)
from gr_ceus.numerics.linalg import copy_start, phasor
from gr_ceus.phy.grid import FrameFormat

_TILE = WIDTH // 2


class Lock(NamedTuple):
    """How to read a frame."""

    start: int  # of the first sync symbol's FFT window
    offset: float  # of the frequency, in subcarrier spacings
    drift: float = 0.0  # samples gained for each sample, by a sample clock that is off


@kernel
def phase_ramp(phase: float, slope: float, subcarriers: np.ndarray) -> np.ndarray:
    """exp(j (phase + slope k)) for each subcarrier k. A slope of 2πd / fft_len undoes a delay d."""
    ramp = np.empty(len(subcarriers), np.complex64)
    for i, k in enumerate(subcarriers):
        ramp[i] = phasor(phase + slope * k)
    return ramp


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
def _to_lanes(address: int, lanes: int, stream: int, tiles: np.ndarray) -> None:
    """Lay `lanes` consecutive symbols of a stream side by side, in `tiles` (bin, stream)."""
    size, step = len(tiles), tiles.strides[0]
    for k in range(0, size, _TILE):
        target = tiles.ctypes.data + step * k + 64 * stream
        transpose(address + 8 * k, 8 * size, lanes, target, step, _TILE)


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
def _mix(beams: Precoding, streams: np.ndarray, places: np.ndarray, tiles: np.ndarray) -> None:
    """Fill `tiles` (antenna, bin), in the order that the inverse FFT takes them.

    Antennas go in pairs, which share what is loaded and do not wait for each other.
    """
    size, n_streams = streams.shape
    scale, last = np.float32(size**-0.5), len(tiles) - 1
    for k in range(size):
        matrix, place, x = beams.matrix_of_bin[k], places[k ^ size // 2], streams[k]
        weights = beams.matrices[np.uintp(max(matrix, 0))]
        for antenna in range(0, len(tiles), 2):
            m, n = np.uintp(antenna), np.uintp(min(antenna + 1, last))
            first, end = (
                (m, n + np.uintp(1)) if beams.is_diagonal else (np.uintp(0), np.uintp(n_streams))
            )
            a = b = c = d = as_samples(0.0)
            for s in range(first, end if matrix >= 0 else first):
                a, b = a + weights[m, s].real * x[s], b + weights[m, s].imag * x[s]
                c, d = c + weights[n, s].real * x[s], d + weights[n, s].imag * x[s]
            tiles[m, place] = times(a + times_j(b), beams.gains[m] * scale)
            tiles[n, place] = times(c + times_j(d), beams.gains[n] * scale)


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
    row = size + 1  # of exactly `size`, the antennas' rows would compete for places in the cache
    scratch = np.empty((n_streams + len(outputs) + 1, row, _TILE), np.complex64)
    start = np.int64(scratch.ctypes.data) + 63 & ~63  # a tile is then one cache line
    antennas = numba.carray(pointer(start), (len(outputs), row), SAMPLES)
    streams = numba.carray(pointer(start + 64 * antennas.size), (size, n_streams), SAMPLES)
    clips = False
    for first in range(0, count, _TILE):
        lanes = min(_TILE, count - first)
        for stream in range(n_streams):
            _to_lanes(inputs[stream] + 8 * size * first, lanes, stream, streams)
        _mix(beams, streams, places, antennas)
        for antenna in range(len(outputs)):
            tiles = antennas[antenna, :size]
            _inverse_fft(tiles, turns)
            for n in range(size):
                clips |= any_less(1.0, tiles[n] * tiles[n])
            _from_lanes(tiles, lanes, cp_len, outputs[antenna] + 8 * (cp_len + size) * first)
    keep_alive(scratch)
    return clips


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
    size, count, n_kept = len(places), grid.shape[1], len(subcarriers)
    radians = -2 * np.pi * lock.offset / size  # for each sample
    within, turn, onward = np.empty(size, np.complex64), complex(size**-0.5), phasor(radians)
    for n in range(size):
        within[n], turn = turn, turn * onward
    scratch = np.zeros((3, _TILE, size), np.complex64)
    rows = scratch[0]
    natural, tiles = in_lanes(scratch[1]), in_lanes(scratch[2])
    side_by_side = numba.carray(pointer(scratch[1].ctypes.data), (size, 1), SAMPLES)
    starts, ramps = np.empty(_TILE, np.int64), np.zeros((2, _TILE), np.complex64)
    for first in range(0, count, _TILE):
        lanes = min(_TILE, count - first)
        for lane in range(lanes):
            # The window follows the drift by whole samples, and a ramp takes out the rest.
            due = (first_symbol + first + lane) * symbol_len * (1 + lock.drift)
            starts[lane] = round(due)
            slope = 2 * np.pi * (due - starts[lane]) / size
            ramps[0, lane] = phasor(radians * starts[lane] + slope * subcarriers[0])
            ramps[1, lane] = phasor(slope)
        for a in range(len(x)):
            for lane in range(lanes):
                copy_start(x[a, lock.start + starts[lane] :], rows[lane], size)
            _to_lanes(rows.ctypes.data, lanes, 0, side_by_side)
            for n in range(size):
                tiles[places[n]] = times(natural[n], within[n])
            _inverse_fft(tiles, turns)
            ramp, step, reached = in_lanes(ramps)[0], in_lanes(ramps)[1], subcarriers[0]
            for k in range(n_kept):
                while reached < subcarriers[k]:
                    ramp, reached = times_each(ramp, step), reached + 1
                # The forward FFT is the inverse, mirrored.
                natural[k] = times_each(tiles[-subcarriers[k] & size - 1], ramp)
            _from_lanes(natural, lanes, 0, rows.ctypes.data)
            for lane in range(lanes):
                copy_start(rows[lane], grid[a, first + lane], n_kept)
    keep_alive(scratch)
    keep_alive(ramps)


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
    phase_ramp(0.0, 0.0, FrameFormat().subcarriers)
    demodulate(np.zeros((1, 1), np.complex64), Lock(0, 0.0), range(0), FrameFormat())
