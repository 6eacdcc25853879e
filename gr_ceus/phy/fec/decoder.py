"""Layered belief propagation in int16.

A belief is log(P(bit is 0) / P(bit is 1)), times `ONE`. The Z checks of a row of the base graph
share no bit, so they lie side by side in vector lanes. A row leaves each of its columns turned
by its own shift, and the next row to read that column makes up the difference.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gr_ceus.numerics.jit import kernel, leaf
from gr_ceus.phy.fec.graph import CORE_ROWS, Code, Indices, Rows, Shape
from gr_ceus.phy.fec.shorts import (
    WIDTH,
    aligned,
    any_negative,
    counting_from,
    excess,
    load,
    magnitude,
    maximum,
    minimum,
    spread,
    store,
    where_less,
)
from gr_ceus.phy.fec.words import Matrix, empty_word, repeat_start, wrap

Shorts = Any

ONE = 32
MAX_RECEIVED = 20 * ONE  # below what a check can say, so that a check can overrule an impulse
MAX_ITERATIONS = 50
_CERTAIN = 30 * ONE  # the most that a check says; a bit has 30 at most, so nothing overflows
_MAX_DEGREE = 19
_ROUGH_ITERATIONS, _FEW_ROWS, _OFFSET = 8, 20, ONE // 2
_PARITY, _AFTER, _BEFORE = range(3)  # the rows of `_State.sums`


class _State(NamedTuple):
    """The decoder's scratch space for one code block."""

    word: Matrix  # the beliefs
    turns: Indices  # for each column, the bit that lies first
    messages: Matrix  # for each edge, what its checks last told their bits
    sums: Matrix  # of the row at work: its parity, and how sure the bits after and before one are


def decode(code: Code, received: Matrix) -> NDArray[np.uint8]:
    """The bytes for each row of `received`: beliefs in the sent bits, and `WIDTH` of padding."""
    state = _State(
        word=empty_word(code),
        turns=np.empty(code.n_columns, np.int64),
        messages=aligned(len(code.checks.columns), code.shape.size),
        sums=aligned(_BEFORE + _MAX_DEGREE + 1, code.shape.size),
    )
    decided = aligned(len(received), code.shape.n_bits + WIDTH)
    _decode(received, code.shape, code.checks, code.runs, state, decided)
    return np.packbits(decided[:, : code.shape.n_bits] < 0, axis=1)


@kernel
def _decode(
    received: Matrix, shape: Shape, checks: Rows, runs: Indices, state: _State, decided: Matrix
) -> None:
    # A block is given up once its beliefs stop growing, so that a fade costs little time.
    # Those of a short block wander, and it is cheap, so it gets longer.
    patience = 4 + 1200 // shape.size
    # At high rates, offset min-sum is nearly as good and twice as fast. The exact rule takes over
    # for the blocks that it has not finished.
    n_rough = _ROUGH_ITERATIONS if len(checks.starts) <= _FEW_ROWS and shape.size >= 128 else 0
    for block in range(len(received)):
        _reset(state, shape)
        _receive(state.word, shape.size, received, block, runs)
        confidence = 0
        for iteration in range(1, MAX_ITERATIONS + 1):
            for row in range(len(checks.starts) - 1):
                _hear_bits(state, shape.size, checks, row, iteration <= n_rough)
                _answer_bits(state, shape.size, checks, row, iteration <= n_rough)
            if _parity_holds(state, shape.size, checks):
                break
            if iteration % patience == 0 and iteration > n_rough:
                earlier, confidence = confidence, _confidence(state.word, shape.size)
                if confidence <= earlier:
                    break
        _copy_data(state, shape, decided, block)


@leaf
def _reset(state: _State, shape: Shape) -> None:
    size, n_bits, first_parity = shape
    for column in range(len(state.word)):
        state.turns[column] = 0
        first_filler = n_bits - column * size if column < first_parity else size
        for lane in range(0, size, WIDTH):
            known = where_less(counting_from(lane), first_filler, 0, _CERTAIN)
            store(state.word, column, lane, known)
    for edge in range(len(state.messages)):
        for lane in range(0, size, WIDTH):
            store(state.messages, edge, lane, 0)


@leaf
def _receive(word: Matrix, size: int, received: Matrix, block: int, runs: Indices) -> None:
    """Undo the rate matching. The beliefs in a bit that was sent twice add up."""
    n_read = 0
    for run in range(len(runs)):
        column, length = runs[run, 0], runs[run, 1]
        for lane in range(0, length, WIDTH):
            old = load(word, column, lane)
            new = old + load(received, block, n_read + lane)
            new = maximum(minimum(new, MAX_RECEIVED), -MAX_RECEIVED)
            store(word, column, lane, where_less(counting_from(lane), length, new, old))
        n_read += length
    for column in range(len(word)):
        repeat_start(word, column, size)


@leaf
def _combine(x: Shorts, y: Shorts, is_rough: bool) -> Shorts:
    """How sure the sum of two bits is: min(x, y) - f(|x - y|) + f(x + y).

    The parabola max(3.3 - t, 0)² / 16 stands for f(t) = log(1 + exp(-t)).
    """
    least, knee = minimum(x, y), round(3.3 * ONE)
    if is_rough:
        return least
    near, far = excess(knee, maximum(x, y) - least), excess(knee, x + y)
    return least - ((near * near - far * far + 256) >> 9)  # 2⁹ is 16 × ONE


@leaf
def _hear_bits(state: _State, size: int, checks: Rows, row: int, is_rough: bool) -> None:
    """Replace the row's messages by what its bits believe without them, and sum those forwards."""
    word, turns, messages, sums = state
    first, end = checks.starts[row], checks.starts[row + 1]
    for lane in range(0, size, WIDTH):
        store(sums, _PARITY, lane, 0)
        store(sums, _BEFORE, lane, _CERTAIN)
        store(sums, _AFTER, lane, _CERTAIN)
    for edge in range(first, end):
        column, before = checks.columns[edge], _BEFORE + edge - first
        start = wrap(checks.shifts[edge] - turns[column] + size, size)
        turns[column] = checks.shifts[edge]
        for lane in range(0, size, WIDTH):
            belief = load(word, column, wrap(start + lane, size)) - load(messages, edge, lane)
            store(messages, edge, lane, belief)
            store(sums, _PARITY, lane, load(sums, _PARITY, lane) ^ belief)
            so_far = _combine(load(sums, before, lane), magnitude(belief), is_rough)
            store(sums, before + 1, lane, so_far)


@leaf
def _answer_bits(state: _State, size: int, checks: Rows, row: int, is_rough: bool) -> None:
    """Going backwards, tell each bit the sum of those before it and those after it."""
    word, _, messages, sums = state
    first, end = checks.starts[row], checks.starts[row + 1]
    for edge in range(end - 1, first - 1, -1):
        column, before = checks.columns[edge], _BEFORE + edge - first
        for lane in range(0, size, WIDTH):
            belief, after = load(messages, edge, lane), load(sums, _AFTER, lane)
            sureness = _combine(load(sums, before, lane), after, is_rough)
            sureness = excess(sureness, _OFFSET * is_rough)
            message = where_less(load(sums, _PARITY, lane) ^ belief, 0, 0 - sureness, sureness)
            store(sums, _AFTER, lane, _combine(after, magnitude(belief), is_rough))
            store(messages, edge, lane, message)
            store(word, column, lane, belief + message)
        store(word, column, size, load(word, column, 0))


@leaf
def _turned(state: _State, size: int, column: int, shift: int, lane: int) -> Shorts:
    start = wrap(shift - state.turns[column] + size, size)
    return load(state.word, column, wrap(start + lane, size))


@leaf
def _parity_holds(state: _State, size: int, checks: Rows) -> bool:
    """Only the core rows: the others would wait for their own parity bits, which nobody needs."""
    n_rows = len(checks.starts) - 1
    for row in range(n_rows - CORE_ROWS, n_rows):
        for lane in range(0, size, WIDTH):
            parity = spread(0)
            for edge in range(checks.starts[row], checks.starts[row + 1]):
                column, shift = checks.columns[edge], checks.shifts[edge]
                parity = parity ^ _turned(state, size, column, shift, lane)
            if any_negative(parity):
                return False
    return True


@leaf
def _confidence(word: Matrix, size: int) -> int:
    """In the first column, which is not sent: all of it comes from the checks."""
    total = 0
    for lane in range(size):
        total += abs(word[0, lane])
    return total


@leaf
def _copy_data(state: _State, shape: Shape, decided: Matrix, block: int) -> None:
    size, n_bits, _ = shape
    for column in range(-(-n_bits // size)):
        for lane in range(0, min(size, n_bits - column * size), WIDTH):
            store(decided, block, column * size + lane, _turned(state, size, column, 0, lane))
