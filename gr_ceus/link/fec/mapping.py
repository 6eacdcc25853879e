"""Between the blocks' bits and a stream's cells: interleaving, scrambling and modulation.

The blocks take their symbols in turn from one walk over the cells, whose stride is coprime to
their number. Of a block's n symbols, symbol j carries bits j, n + j, 2n + j... (TS 38.212,
section 5.4.2.2), so the data lies on the surest bits.
"""

import hashlib
import math
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.typing import NDArray

from gr_ceus.link.fec.constellation import FIRST_ROW, N_ROWS, N_STEPS, ROW_SHIFT
from gr_ceus.link.fec.shorts import WIDTH, load, spread, store
from gr_ceus.link.fec.words import Matrix, wrap
from gr_ceus.numerics.jit import kernel

Symbols = NDArray[np.complex64]
Bytes = NDArray[np.uint8]


def golden_stride(n_cells: int) -> int:
    """Any part of a walk with this stride covers the rows evenly, and takes the columns in turn."""
    return next(step for step in count(int(0.381966 * n_cells)) if math.gcd(step, n_cells) == 1)


@lru_cache(maxsize=128)
def scrambler(stream: int, n_cells: int) -> Bytes:
    """The bits to flip in each symbol."""
    return np.frombuffer(hashlib.shake_128(b"%d" % stream).digest(n_cells), np.uint8)


@kernel
def modulate(
    sent: Matrix,
    bits_per_symbol: int,
    points: Symbols,
    flips: Bytes,
    stride: int,
    labels: Matrix,
    symbols: Symbols,
) -> None:
    n_cells, n_blocks, cell = len(symbols), len(sent), 0
    for block in range(n_blocks):
        first = block * n_cells // n_blocks
        n_symbols = (block + 1) * n_cells // n_blocks - first
        for lane in range(0, n_symbols, WIDTH):
            label = spread(0)
            for bit in range(bits_per_symbol):
                label = label | load(sent, block, bit * n_symbols + lane) << bit
            store(labels, 0, lane, label)
        for j in range(n_symbols):
            scrambled = (labels[0, j] ^ flips[np.uintp(first + j)]) & (len(points) - 1)
            symbols[np.uintp(cell)] = points[np.uintp(scrambled)]
            cell = wrap(cell + stride, n_cells)


@kernel
def demodulate(
    symbols: Symbols,
    sinr_bits: NDArray[np.int32],
    beliefs: NDArray[np.int16],
    steps_per_unit: NDArray[np.float32],
    flips: Bytes,
    stride: int,
    received: Matrix,
) -> None:
    """`sinr_bits` is a view of float32 SINRs. `received` starts as zeros."""
    n_cells, n_blocks, cell = len(symbols), len(received), 0
    for block in range(n_blocks):
        first = block * n_cells // n_blocks
        n_symbols = (block + 1) * n_cells // n_blocks - first
        for j in range(n_symbols):
            symbol, sinr = symbols[np.uintp(cell)], sinr_bits[np.uintp(cell)]
            cell = wrap(cell + stride, n_cells)
            row = np.uintp(min(max((sinr >> ROW_SHIFT) - FIRST_ROW, 0), N_ROWS - 1))
            x, y = symbol.real * steps_per_unit[row], symbol.imag * steps_per_unit[row]
            if not abs(x) + abs(y) < 4 * N_STEPS or sinr > 0x7F800000:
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
