"""The quick decoder: layered offset min-sum in int8.

A check tells each of its bits the parity of the others, and is as sure of that as the least sure
of them, less an offset. So it needs only its two smallest magnitudes.
"""

import numpy as np

from gr_ceus.numerics.integer_lanes import (
    excess,
    larger,
    load,
    magnitude,
    saturated_difference,
    saturated_sum,
    smaller,
    spread,
    store,
)
from gr_ceus.numerics.jit import leaf
from gr_ceus.numerics.lane_type import BYTES, where_equal, where_less
from gr_ceus.phy.fec.graph import Rows
from gr_ceus.phy.fec.words import Decoding, begin, parity_holds, wrap

ONE = 4  # a belief is log(P(bit is 0) / P(bit is 1)), times this
MAX_ITERATIONS = 24
_OFFSET = ONE // 2
_SUREST = 10 * ONE  # of a check. Taking a larger message out of a saturated belief could turn it.
_PARITY, _LEAST, _SECOND = range(3)  # the rows of `Decoding.sums`


@leaf
def decode(state: Decoding, size: int, checks: Rows) -> bool:
    """Whether it found a code word."""
    begin(state, size)
    for _ in range(MAX_ITERATIONS):
        for row in range(len(checks.starts) - 1):
            first, end = np.uintp(checks.starts[row]), np.uintp(checks.starts[row + 1])
            _hear_bits(state, size, checks, first, end)
            _answer_bits(state, size, checks, first, end)
        if parity_holds(state, size, checks):
            return True
    return False


@leaf
def _hear_bits(state: Decoding, size: int, checks: Rows, first: np.uintp, end: np.uintp) -> None:
    """Replace a row's messages by what its bits believe without them, and find the least sure."""
    word, turns, messages, sums = state
    for edge in range(first, end):  # until the answer, a turn is where this row's bits begin
        column = np.uintp(checks.columns[edge])
        turns[column] = wrap(checks.shifts[edge] - turns[column] + size, size)
    for lane in range(0, size, BYTES):
        parity = spread(word, 0)
        least = second = spread(word, _SUREST + _OFFSET)
        for edge in range(first, end):
            column = np.uintp(checks.columns[edge])
            belief = load(word, column, wrap(turns[column] + lane, size))
            belief = saturated_difference(belief, load(messages, edge, lane))
            store(messages, edge, lane, belief)
            sureness, parity = magnitude(belief), parity ^ belief
            least, second = smaller(least, sureness), smaller(second, larger(least, sureness))
        store(sums, _PARITY, lane, parity)
        store(sums, _LEAST, lane, least)
        store(sums, _SECOND, lane, second)


@leaf
def _answer_bits(state: Decoding, size: int, checks: Rows, first: np.uintp, end: np.uintp) -> None:
    word, turns, messages, sums = state
    for lane in range(0, size, BYTES):
        parity, least = load(sums, _PARITY, lane), load(sums, _LEAST, lane)
        usual, for_least = excess(least, _OFFSET), excess(load(sums, _SECOND, lane), _OFFSET)
        for edge in range(first, end):
            belief = load(messages, edge, lane)
            sureness = where_equal(magnitude(belief), least, for_least, usual)
            message = where_less(parity ^ belief, 0, 0 - sureness, sureness)
            store(messages, edge, lane, message)
            store(word, checks.columns[edge], lane, saturated_sum(belief, message))
    for edge in range(first, end):
        column = np.uintp(checks.columns[edge])
        turns[column] = checks.shifts[edge]
        store(word, column, size, load(word, column, 0))
