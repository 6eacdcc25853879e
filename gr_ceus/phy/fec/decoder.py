"""From beliefs in the bits that were sent to the data.

The Z checks of a row of the base graph share no bit, so they lie side by side in vector lanes.
Min-sum is several times as fast as exact belief propagation, and finishes nearly every block.
The exact rule begins anew on those that it leaves, so nothing is lost.
"""

import numpy as np
from numpy.typing import NDArray

from gr_ceus.numerics.integer_lanes import (
    lane_numbers,
    load,
    maximum,
    minimum,
    saturated_sum,
    sign_bits,
    store,
)
from gr_ceus.numerics.jit import kernel, leaf, routine
from gr_ceus.numerics.lane_type import BYTES, where_less
from gr_ceus.phy.fec import min_sum, sum_product
from gr_ceus.phy.fec.graph import Code, Indices, Rows, Shape
from gr_ceus.phy.fec.min_sum import ONE
from gr_ceus.phy.fec.words import Decoding, Matrix, Vector, empty_decoding, repeat_start, turned

MAX_RECEIVED = 20 * ONE  # below what an exact check can say, so that it can overrule an impulse
_FILLER = 30 * ONE


def decode(code: Code, received: Matrix) -> NDArray[np.uint8]:
    """The bytes for each row of `received`: int8 beliefs in the sent bits, and `BYTES` more."""
    packed = np.empty((len(received), -(-code.shape.n_bits // BYTES)), np.uint64)
    _decode(received, code.shape, code.checks, code.runs, code.n_columns, packed)
    return packed.view(np.uint8)[:, : code.shape.n_bits // 8].copy()


@kernel
def _decode(
    received: Matrix, shape: Shape, checks: Rows, runs: Indices, n_columns: int, packed: np.ndarray
) -> None:
    size, n_bits, _ = shape
    quick = empty_decoding(n_columns, size, checks, received)
    decided = np.zeros((1, n_bits + BYTES), np.int8)
    for block in range(len(received)):
        _receive(quick.word, shape, received, block, runs)
        if not min_sum.decode(quick, size, checks):
            _receive(quick.word, shape, received, block, runs)
            _decode_exactly(quick, size, checks)
        for column in range(-(-n_bits // size)):
            for lane in range(0, min(size, n_bits - column * size), BYTES):
                store(decided, 0, column * size + lane, turned(quick, size, column, 0, lane))
        for i in range(packed.shape[1]):
            packed[block, i] = sign_bits(load(decided, 0, BYTES * i))


@routine
def _decode_exactly(quick: Decoding, size: int, checks: Rows) -> None:
    """Begin with the beliefs of `quick`, and leave the signs there."""
    exact = empty_decoding(len(quick.word), size, checks, np.empty(0, np.int16))
    for column in range(len(quick.word)):
        for lane in range(size):
            exact.word[column, lane] = quick.word[column, lane] * (sum_product.ONE // ONE)
    sum_product.decode(exact, size, checks)
    for column in range(len(quick.word)):
        quick.turns[column] = exact.turns[column]
        for lane in range(size):
            quick.word[column, lane] = exact.word[column, lane] >> 8
        repeat_start(quick.word, column, size)


@leaf
def _first(count: int, then: Vector, otherwise: Vector) -> Vector:
    """`then` in the first `count` lanes."""
    return where_less(lane_numbers(), min(max(count, 0), BYTES), then, otherwise)


@leaf
def _receive(word: Matrix, shape: Shape, received: Matrix, block: int, runs: Indices) -> None:
    """Undo the rate matching. The beliefs in a bit that was sent twice add up."""
    size, n_bits, first_parity = shape
    for column in range(len(word)):
        first_filler = n_bits - column * size if column < first_parity else size
        for lane in range(0, size, BYTES):
            store(word, column, lane, _first(first_filler - lane, 0, _FILLER))
    n_read = 0
    for run in range(len(runs)):
        column, length = runs[run, 0], runs[run, 1]
        for lane in range(0, length, BYTES):
            old = load(word, column, lane)
            new = saturated_sum(old, load(received, block, n_read + lane))
            new = maximum(minimum(new, MAX_RECEIVED), -MAX_RECEIVED)
            store(word, column, lane, _first(length - lane, new, old))
        n_read += length
