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

from gr_ceus.numerics.jit import leaf, routine, sample_kernel
from gr_ceus.phy.fec.constellation import FIRST_ROW, N_ROWS, N_STEPS, ROW_SHIFT
from gr_ceus.phy.fec.graph import Indices
from gr_ceus.phy.fec.vectors import WIDTH, load, spread, store
from gr_ceus.phy.fec.words import Matrix

Symbols = NDArray[np.complex64]
Bytes = NDArray[np.uint8]
Elements = NDArray[np.uint32]

_INFINITY_BITS = 0x7F800000  # NaN lies above
_ZERO = np.float32(0)


class Interleaver(NamedTuple):
    """Which symbol of which block lies in each element."""

    starts: Indices  # block b has starts[b + 1] - starts[b] symbols
    sources: Elements  # each element holds symbol starts[b] + j


@lru_cache(maxsize=64)
def lay_out(n_cells: int, n_blocks: int) -> Interleaver:
    """Give each block its stretch of one walk over all the elements.

    The walk's stride is near the golden section, and coprime to `n_cells`. So any stretch of it
    covers the rows evenly and takes the columns in turn, however long a row is. Each block then
    shuffles its stretch: a regular order lines a fade up with the code's own cyclic structure.
    """
    stride = next(step for step in count(int(0.381966 * n_cells)) if math.gcd(step, n_cells) == 1)
    starts = np.arange(n_blocks + 1) * n_cells // n_blocks
    n_common = n_cells // n_blocks  # some blocks have one more
    keys = np.frombuffer(hashlib.shake_128(b"order").digest(2 * n_common), "<u2")
    order = np.append(np.argsort(keys, kind="stable"), n_common)
    origins, offsets = starts[:-1] * stride % n_cells, order * stride % n_cells
    elements = (origins[:, None] + offsets)[np.arange(len(offsets)) < np.diff(starts)[:, None]]
    sources = np.empty(n_cells, np.uint32)
    sources[elements % n_cells] = np.arange(n_cells)
    return Interleaver(starts, sources)


@lru_cache(maxsize=128)
def scrambler(stream: int, n_cells: int) -> Bytes:
    """The bits to flip in each symbol."""
    return np.frombuffer(hashlib.shake_128(b"%d" % stream).digest(n_cells), np.uint8).copy()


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
    """Fill `received` for `n_bits` on each axis. `sinr_bits` is a view of float32 SINRs."""
    starts, sources = layout.starts, layout.sources
    table = beliefs.reshape(-1).view(np.int32)  # an axis's four beliefs in one load
    found = np.empty((2, len(symbols)), np.int32)
    for i in range(len(symbols)):
        row = min(max((sinr_bits[i] >> ROW_SHIFT) - FIRST_ROW, 0), N_ROWS - 1)
        scale = steps_per_unit[np.uintp(row)]
        x, y = symbols[i].real * scale, symbols[i].imag * scale
        if not abs(x) + abs(y) < 4 * N_STEPS or sinr_bits[i] > _INFINITY_BITS:
            row, x, y = 0, _ZERO, _ZERO  # NaN, or far beyond what noise could do
        for axis, amplitude in enumerate((x, y)):
            step = min(max(int(np.int32(amplitude + np.float32(N_STEPS // 2))), 0), N_STEPS - 1)
            found[axis, sources[i]] = table[np.uintp(row * N_STEPS + step)]
    for block in range(len(received)):
        first, last = starts[block], starts[block + 1]
        for bit in range(2 * n_bits):
            fours, own_flips = found[bit % 2, first:last], flips[first:last]
            target, shift = received[block, bit * (last - first) :], bit // 2 * 8
            for j in range(last - first):
                flip = -np.int8(own_flips[j] >> bit & 1)
                target[j] = (np.int8(np.int32(fours[j] >> shift)) ^ flip) - flip
