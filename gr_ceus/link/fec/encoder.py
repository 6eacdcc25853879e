"""From bytes to the symbols that are sent."""

from typing import NamedTuple

import numpy as np

from gr_ceus.link.fec import mapping
from gr_ceus.link.fec.graph import Indices, Rows, Shape
from gr_ceus.link.fec.mapping import Bytes, Symbols
from gr_ceus.link.fec.shorts import WIDTH, bits_of, load, spread, store
from gr_ceus.link.fec.words import Matrix, repeat_start, wrap
from gr_ceus.numerics.jit import kernel, leaf


class Encoding(NamedTuple):
    """A codec, as kernels take it. The first five are those of its `Code`."""

    shape: Shape
    recipes: Rows
    runs: Indices
    n_columns: int
    n_sent: int
    bits_per_symbol: int
    points: Symbols
    layout: mapping.Layout


@kernel
def encode(encoding: Encoding, data: Bytes, flips: Bytes, symbols: Symbols) -> None:
    """Fill `symbols` from the start of `data`, which holds the blocks end to end."""
    size, n_bits, first_parity = encoding.shape
    bits = np.zeros((1, first_parity * size + 2 * WIDTH), np.int16)
    word = np.empty((encoding.n_columns, -(-size // WIDTH) * WIDTH + WIDTH), np.int16)
    sent = np.empty((2, encoding.n_sent + 2 * WIDTH), np.int16)
    for block in range(len(encoding.layout.origins)):
        _unpack(data[block * n_bits // 8 : (block + 1) * n_bits // 8], bits)
        _add_parity(bits, encoding.shape, encoding.recipes, word)
        n_sent = 0
        for run in range(len(encoding.runs)):
            for lane in range(0, encoding.runs[run, 1], WIDTH):
                store(sent, 0, n_sent + lane, load(word, encoding.runs[run, 0], lane))
            n_sent += encoding.runs[run, 1]
        mapping.modulate(
            sent, encoding.bits_per_symbol, encoding.points, flips, encoding.layout, block, symbols
        )


@leaf
def _unpack(data: Bytes, bits: Matrix) -> None:
    """One bit in each lane, the highest of a byte first."""
    for first in range(0, len(data), WIDTH // 8):
        four = 0
        for i in range(WIDTH // 8):
            four = four << 8 | (data[first + i] if first + i < len(data) else 0)
        store(bits, 0, 8 * first, bits_of(four))


@leaf
def _add_parity(bits: Matrix, shape: Shape, recipes: Rows, word: Matrix) -> None:
    size, _, first_parity = shape
    starts, columns, shifts = recipes
    for column in range(first_parity):
        for lane in range(0, size, WIDTH):
            store(word, column, lane, load(bits, 0, column * size + lane))
        repeat_start(word, column, size)
    for row in range(len(starts) - 1):
        last = starts[row + 1] - 1
        for lane in range(0, size, WIDTH):
            parity = spread(0)
            for edge in range(starts[row], last):
                parity = parity ^ load(word, columns[edge], wrap(shifts[edge] + lane, size))
            store(word, columns[last], lane, parity)
        repeat_start(word, columns[last], size)
