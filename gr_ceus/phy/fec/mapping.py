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

from gr_ceus.numerics.jit import kernel, leaf
from gr_ceus.phy.fec.constellation import FIRST_ROW, N_ROWS, N_STEPS, ROW_SHIFT
from gr_ceus.phy.fec.graph import Indices
from gr_ceus.phy.fec.shorts import WIDTH, load, spread, store
from gr_ceus.phy.fec.words import Matrix, wrap

Symbols = NDArray[np.complex64]
Bytes = NDArray[np.uint8]
Elements = NDArray[np.uint32]

_INFINITY_BITS = 0x7F800000  # NaN lies above


class Interleaver(NamedTuple):
    """Symbol j of block b lies in element (origins[b] + offsets[j]) mod n_cells."""

    origins: Indices
    offsets: Indices
    starts: Indices  # block b has starts[b + 1] - starts[b] symbols
    sources: Elements  # the other way: each element holds symbol starts[b] + j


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
    return Interleaver(origins, offsets, starts, sources)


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
            gathered = spread(0)
            for bit in range(bits_per_symbol):
                gathered = gathered | (load(sent, 0, bit * n_symbols + lane) >> block & 1) << bit
            store(labels, 0, starts[block] + lane, gathered)


@leaf
def modulate(
    labels: Matrix,
    points: Symbols,
    flips: Bytes,
    layout: Interleaver,
    elements: Elements,
    symbols: Symbols,
) -> None:
    for i in range(len(elements)):
        source = layout.sources[i]
        scrambled = (labels[0, source] ^ flips[source]) & (len(points) - 1)
        symbols[elements[i]] = points[np.uintp(scrambled)]


@kernel
def demodulate(
    symbols: Symbols,
    sinr_bits: NDArray[np.int32],
    beliefs: NDArray[np.int16],
    steps_per_unit: NDArray[np.float32],
    flips: Bytes,
    layout: Interleaver,
    received: Matrix,
) -> None:
    """Fill `received`, which starts as zeros. `sinr_bits` is a view of float32 SINRs."""
    origins, offsets, starts, _ = layout
    for block in range(len(received)):
        origin, first, n_symbols = origins[block], starts[block], starts[block + 1] - starts[block]
        for j in range(n_symbols):
            element = np.uintp(wrap(origin + offsets[j], len(symbols)))
            symbol, sinr = symbols[element], sinr_bits[element]
            row = np.uintp(min(max((sinr >> ROW_SHIFT) - FIRST_ROW, 0), N_ROWS - 1))
            x, y = symbol.real * steps_per_unit[row], symbol.imag * steps_per_unit[row]
            if not abs(x) + abs(y) < 4 * N_STEPS or sinr > _INFINITY_BITS:
                continue  # NaN, or far beyond what noise could do
            real = np.uintp(min(max(int(x + N_STEPS // 2), 0), N_STEPS - 1))
            imag = np.uintp(min(max(int(y + N_STEPS // 2), 0), N_STEPS - 1))
            flip = np.int64(flips[np.uintp(first + j)])
            for bit in range(beliefs.shape[2]):
                place = 2 * bit * n_symbols + j
                received[block, np.uintp(place)] = beliefs[row, real, bit] * (1 - 2 * (flip & 1))
                place += n_symbols
                received[block, np.uintp(place)] = beliefs[row, imag, bit] * (1 - (flip & 2))
                flip >>= 2
