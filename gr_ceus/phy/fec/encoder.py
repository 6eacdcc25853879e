"""From bytes to the symbols that are sent.

Parity is all XOR, so sixteen blocks are encoded at once, each in its own bit of the lanes.
"""

from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.integer_lanes import WIDTH, bits_at, load, spread, store
from gr_ceus.numerics.jit import leaf, sample_kernel
from gr_ceus.phy.fec import mapping
from gr_ceus.phy.fec.graph import Indices, Rows, Shape
from gr_ceus.phy.fec.mapping import Bytes, Elements, Symbols
from gr_ceus.phy.fec.words import Matrix, repeat_start, wrap

PADDING = bytes(WIDTH // 8)
_AT_ONCE = 16


class Encoding(NamedTuple):
    """A codec, as kernels take it. The first five are those of its `Code`."""

    shape: Shape
    recipes: Rows
    runs: Indices
    n_columns: int
    n_sent: int
    bits_per_symbol: int
    points: Symbols
    layout: mapping.Interleaver


@sample_kernel
def encode(
    encoding: Encoding, data: Bytes, flips: Bytes, elements: Elements, symbols: Symbols
) -> None:
    """Set `symbols[elements]` from `data`: the blocks end to end, and then `PADDING`."""
    size, n_bits, first_parity = encoding.shape
    starts = encoding.layout.starts
    bits = np.zeros((1, first_parity * size + 2 * WIDTH), np.int16)
    word = np.empty((encoding.n_columns, -(-size // WIDTH) * WIDTH + WIDTH), np.int16)
    sent = np.empty((1, encoding.n_sent + 2 * WIDTH), np.int16)
    labels = np.empty((1, len(elements) + WIDTH), np.int16)
    for first in range(0, len(starts) - 1, _AT_ONCE):
        n_blocks = min(_AT_ONCE, len(starts) - 1 - first)
        _unpack(data[first * n_bits // 8 :], n_blocks, n_bits, bits)
        _add_parity(bits, encoding.shape, encoding.recipes, word)
        n_sent = 0
        for run in range(len(encoding.runs)):
            for lane in range(0, encoding.runs[run, 1], WIDTH):
                store(sent, 0, n_sent + lane, load(word, encoding.runs[run, 0], lane))
            n_sent += encoding.runs[run, 1]
        mapping.label(sent, encoding.bits_per_symbol, starts[first : first + n_blocks + 1], labels)
    mapping.modulate(labels, encoding.points, flips, encoding.layout, elements, symbols)


@leaf
def _unpack(data: Bytes, n_blocks: int, n_bits: int, bits: Matrix) -> None:
    for lane in range(0, n_bits, WIDTH):
        together = spread(bits, 0)
        for block in range(n_blocks):
            together = together | bits_at(data, (block * n_bits + lane) // 8) << block
        store(bits, 0, lane, together)
    store(bits, 0, n_bits, 0)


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
            parity = spread(word, 0)
            for edge in range(starts[row], last):
                parity = parity ^ load(word, columns[edge], wrap(shifts[edge] + lane, size))
            store(word, columns[last], lane, parity)
        repeat_start(word, columns[last], size)
