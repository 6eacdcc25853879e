"""Between code blocks and resource elements: interleaving, scrambling and modulation.

Of a block's n symbols, symbol j carries bits j, n + j, 2n + j... (TS 38.212, section 5.4.2.2),
so the data lies on the surest bits. Indices are unsigned, to spare Numba's test for negatives.
"""

import hashlib
import math
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gr_ceus.numerics.integer_lanes import WIDTH, load, spread, store
from gr_ceus.numerics.jit import leaf, routine, sample_kernel
from gr_ceus.phy.fec.constellation import FIRST_ROW, N_ROWS, N_STEPS, ROW_SHIFT
from gr_ceus.phy.fec.graph import Indices
from gr_ceus.phy.fec.words import Matrix

Symbols = NDArray[np.complex64]
Bytes = NDArray[np.uint8]
Elements = NDArray[np.uint32]

_INFINITY_BITS = 0x7F800000  # NaN lies above
_STEP_BITS = N_STEPS.bit_length() - 1


class Interleaver(NamedTuple):
    """Which symbol of which block lies in each element."""

    starts: Indices  # block b has starts[b + 1] - starts[b] symbols
    sources: Elements  # each element holds symbol starts[b] + j
    elements: Elements  # the reverse: each symbol's element


@lru_cache(maxsize=64)
def lay_out(n_elements: int, n_blocks: int) -> Interleaver:
    """Give each block its stretch of one walk over all the elements.

    The walk's stride is near the golden section, and coprime to `n_elements`. So any stretch of it
    covers the rows evenly and takes the columns in turn, however long a row is. Each block then
    shuffles its stretch: a regular order lines a fade up with the code's own cyclic structure.
    """
    stride = next(
        step for step in count(int(0.381966 * n_elements)) if math.gcd(step, n_elements) == 1
    )
    starts = np.arange(n_blocks + 1) * n_elements // n_blocks
    n_common = n_elements // n_blocks  # some blocks have one more
    keys = np.frombuffer(hashlib.shake_128(b"order").digest(2 * n_common), "<u2")
    order = np.append(np.argsort(keys, kind="stable"), n_common)
    origins, offsets = starts[:-1] * stride % n_elements, order * stride % n_elements
    walk = (origins[:, None] + offsets)[np.arange(len(offsets)) < np.diff(starts)[:, None]]
    sources, elements = np.empty(n_elements, np.uint32), (walk % n_elements).astype(np.uint32)
    sources[elements] = np.arange(n_elements)
    return Interleaver(starts, sources, elements)


@lru_cache(maxsize=128)
def scrambler(stream: int, n_elements: int) -> Bytes:
    """The bits to flip in each symbol."""
    return np.frombuffer(hashlib.shake_128(b"%d" % stream).digest(n_elements), np.uint8).copy()


@leaf
def label(sent: Matrix, bits_per_symbol: int, starts: Indices, labels: Matrix) -> None:
    """Gather each symbol's bits. Bit b of `sent` is the block whose symbols begin at starts[b]."""
    for block in range(len(starts) - 1):
        n_symbols = starts[block + 1] - starts[block]
        for lane in range(0, n_symbols, WIDTH):
            gathered = spread(sent, 0)
            for bit in range(bits_per_symbol):
                gathered = gathered | (load(sent, 0, bit * n_symbols + lane) >> block & 1) << bit
            store(labels, 0, starts[block] + lane, gathered)


@routine
def modulate(
    labels: Matrix,
    points: Symbols,
    flips: Bytes,
    layout: Interleaver,
    elements: Elements,
    symbols: Symbols,
) -> None:
    scrambled = np.empty(len(elements), np.uint8)  # small, as it is read out of order
    for i in range(len(elements)):
        scrambled[i] = (labels[0, i] ^ flips[i]) & (len(points) - 1)
    whole_points, whole_symbols = points.view(np.int64), symbols.view(np.int64)  # one move each
    for i in range(len(elements)):
        whole_symbols[elements[i]] = whole_points[scrambled[layout.sources[i]]]


@leaf
def _step(amplitude: np.float32) -> np.int32:
    shifted = amplitude + np.float32(N_STEPS // 2)
    return np.int32(min(max(shifted, np.float32(0)), np.float32(N_STEPS - 1)))


@leaf
def _row(sinr_bits: np.int32) -> np.int32:
    row = np.int32((sinr_bits >> ROW_SHIFT) - FIRST_ROW)
    return min(max(row, np.int32(0)), np.int32(N_ROWS - 1))


@routine
def _quantize(
    symbols: Symbols, sinr_bits: NDArray[np.int32], steps_per_unit: NDArray[np.float32]
) -> Elements:
    """Each symbol's SINR row and its two amplitude steps, packed. SINRs are a view of float32."""
    keys, parts = np.empty(len(symbols), np.uint32), symbols.view(np.float32)
    scales = np.empty(len(symbols), np.float32)
    for i in range(len(keys)):  # a loop of its own, so that the next one is vectorized
        scales[i] = steps_per_unit[np.uintp(_row(sinr_bits[i]))]
    for i in range(len(keys)):
        x, y = parts[2 * i] * scales[i], parts[2 * i + 1] * scales[i]
        key = (_row(sinr_bits[i]) << _STEP_BITS | _step(x)) << _STEP_BITS | _step(y)
        # Otherwise it is NaN, or far beyond what noise could do, and the lowest row stands for it.
        is_sound = (abs(x) + abs(y) < np.float32(4 * N_STEPS)) & (sinr_bits[i] <= _INFINITY_BITS)
        keys[i] = np.uint32(key) if is_sound else np.uint32(0)
    return keys


@sample_kernel
def demodulate(
    symbols: Symbols,
    sinr_bits: NDArray[np.int32],
    beliefs: NDArray[np.int8],
    steps_per_unit: NDArray[np.float32],
    flips: Bytes,
    layout: Interleaver,
    n_bits: int,
    received: Matrix,
) -> None:
    """Fill `received` (block, bit) with beliefs, for `n_bits` on each axis."""
    keys = _quantize(symbols, sinr_bits, steps_per_unit)
    table = beliefs.reshape(-1).view(np.int32)  # an axis's four beliefs in one load
    found = np.empty((2, layout.starts[1] + 1), np.int32)
    for block in range(len(received)):
        first, last = layout.starts[block], layout.starts[block + 1]
        elements, own_flips = layout.elements[first:last], flips[first:last]
        for j in range(len(elements)):
            key = keys[elements[j]]
            found[0, j] = table[np.uintp(key >> _STEP_BITS)]
            found[1, j] = table[np.uintp(key >> 2 * _STEP_BITS << _STEP_BITS | key & N_STEPS - 1)]
        for bit in range(2 * n_bits):
            every_fourth, mask = found[bit % 2].view(np.int8)[bit // 2 :], np.uint8(1 << bit)
            target = received[block, bit * len(elements) :]
            for j in range(len(elements)):
                belief = every_fourth[np.uintp(4 * j)]
                target[j] = np.int8(-belief) if np.uint8(own_flips[j] & mask) else belief
