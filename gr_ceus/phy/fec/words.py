"""How kernels hold a word: each column in a row of a matrix, followed by its own start again.

So one load reads a vector of bits from anywhere in a column that has been shifted cyclically.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gr_ceus.numerics.integer_lanes import aligned, load, spread, store, width
from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.lane_type import BYTES, any_less
from gr_ceus.phy.fec.graph import CORE_ROWS, Indices, Rows

Matrix = NDArray[np.signedinteger]
Vector = Any

MAX_DEGREE = 19  # bits in a check


class Decoding(NamedTuple):
    """A decoder's scratch space for one code block.

    A row of the base graph leaves each of its columns turned by its own shift, and the next row to
    read that column makes up the difference.
    """

    word: Matrix  # the beliefs
    turns: Indices  # for each column, the bit that lies first
    messages: Matrix  # for each edge, what its checks last told their bits
    sums: Matrix  # of the row at work


@routine
def empty_decoding(n_columns: int, size: int, checks: Rows, like: Matrix) -> Decoding:
    """For beliefs of the same type as `like`."""
    return Decoding(
        aligned(n_columns, size + BYTES, like),
        np.empty(n_columns, np.int64),
        aligned(len(checks.columns), size, like),
        aligned(MAX_DEGREE + 3, size, like),
    )


@leaf
def repeat_start(word: Matrix, column: int, size: int) -> None:
    if size >= width(word):
        store(word, column, size, load(word, column, 0))
        return
    for lane in range(width(word)):
        word[column, size + lane] = word[column, lane]


@leaf
def wrap(place: int, size: int) -> int:
    """`place` mod `size`, for a place below twice the size."""
    return place - size if place >= size else place


@leaf
def begin(state: Decoding, size: int) -> None:
    """Call when `word` holds what was received."""
    for column in range(len(state.word)):
        state.turns[column] = 0
        repeat_start(state.word, column, size)
    for edge in range(len(state.messages)):
        for lane in range(0, size, width(state.word)):
            store(state.messages, edge, lane, 0)


@leaf
def turned(state: Decoding, size: int, column: int, shift: int, lane: int) -> Vector:
    """The beliefs of a column, from bit `shift` + `lane` on."""
    start = wrap(shift - state.turns[column] + size, size)
    return load(state.word, column, wrap(start + lane, size))


@leaf
def parity_holds(state: Decoding, size: int, checks: Rows) -> bool:
    """Only the core rows: the others would wait for their own parity bits, which nobody needs."""
    n_rows = len(checks.starts) - 1
    for row in range(n_rows - CORE_ROWS, n_rows):
        for lane in range(0, size, width(state.word)):
            parity = spread(state.word, 0)
            for edge in range(checks.starts[row], checks.starts[row + 1]):
                column, shift = checks.columns[edge], checks.shifts[edge]
                parity = parity ^ turned(state, size, column, shift, lane)
            if any_less(parity, 0):
                return False
    return True
