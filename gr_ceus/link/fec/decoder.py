"""Layered belief propagation in int16.

A belief is log(P(bit is 0) / P(bit is 1)), times `ONE`. The Z checks of a row of the base graph
share no bit, so they lie side by side in vector lanes. A row leaves each of its columns turned
by its own shift, and the next row to read that column makes up the difference.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gr_ceus.link.fec.graph import CORE_ROWS, Code, Indices, Rows
from gr_ceus.link.fec.shorts import (
    WIDTH,
    aligned,
    any_negative,
    counting_from,
    excess,
    load,
    maximum,
    minimum,
    spread,
    store,
    where_less,
)
from gr_ceus.link.fec.words import Matrix, empty_word, repeat_start, wrap
from gr_ceus.numerics.jit import kernel, leaf

Shorts = Any

ONE = 32
MAX_RECEIVED = 20 * ONE  # below what a check can say, so that a check can overrule an impulse
MAX_ITERATIONS = 50
_MAX_MESSAGE = 30 * ONE  # a bit is in 30 checks at most, so its belief cannot overflow
_KNEE = 106
_MAX_DEGREE = 19


def decode(code: Code, received: Matrix) -> NDArray[np.uint8]:
    """The bytes for each row of `received`: beliefs in the sent bits, and `WIDTH` of padding."""
    decided = aligned(len(received), code.n_bits + WIDTH)
    _decode(
        received,
        code.size,
        code.n_bits,
        code.first_parity,
        code.checks,
        code.runs,
        empty_word(code),
        np.empty(code.n_columns, np.int64),
        aligned(len(code.checks.columns), code.size),
        aligned(_MAX_DEGREE, WIDTH),
        decided,
    )
    return np.packbits(decided[:, : code.n_bits] < 0, axis=1)


@leaf
def _combine(x: Shorts, y: Shorts) -> Shorts:
    """How sure the sum of two bits is: min(x, y) - f(|x - y|) + f(x + y).

    A parabola, max(3.3 - t, 0)² / 16, stands for f(t) = log(1 + exp(-t)).
    """
    least = minimum(x, y)
    near, far = excess(_KNEE, maximum(x, y) - least), excess(_KNEE, x + y)
    return least - ((near * near - far * far + 256) >> 9)


@leaf
def _strength(belief: Shorts) -> Shorts:
    return minimum(maximum(belief, 0 - belief), _MAX_MESSAGE)


@leaf
def _update_row(
    checks: Rows, row: int, size: int, word: Matrix, turns: Indices, edges: Matrix, before: Matrix
) -> None:
    starts, columns, shifts = checks
    first, end = starts[row], starts[row + 1]
    for edge in range(first, end):
        column = columns[edge]
        start = wrap(shifts[edge] - turns[column] + size, size)
        turns[column] = shifts[edge]
        for lane in range(0, size, WIDTH):
            belief = load(word, column, wrap(start + lane, size))
            store(edges, edge, lane, belief - load(edges, edge, lane))

    for lane in range(0, size, WIDTH):
        parity = load(edges, first, lane)
        so_far = _strength(parity)
        for edge in range(first + 1, end):
            store(before, edge - first, 0, so_far)
            belief = load(edges, edge, lane)
            so_far, parity = _combine(so_far, _strength(belief)), parity ^ belief
        store(before, 0, 0, 2 * _MAX_MESSAGE)
        after = spread(2 * _MAX_MESSAGE)
        for edge in range(end - 1, first - 1, -1):
            belief = load(edges, edge, lane)
            message = _combine(load(before, edge - first, 0), after)
            message = where_less(parity ^ belief, 0, 0 - message, message)
            after = _combine(after, _strength(belief))
            store(edges, edge, lane, message)
            store(word, columns[edge], lane, belief + message)

    for edge in range(first, end):
        store(word, columns[edge], size, load(word, columns[edge], 0))


@leaf
def _core_holds(checks: Rows, size: int, word: Matrix, turns: Indices) -> bool:
    starts, columns, shifts = checks
    for row in range(CORE_ROWS):
        for lane in range(0, size, WIDTH):
            parity = spread(0)
            for edge in range(starts[row], starts[row + 1]):
                start = wrap(shifts[edge] - turns[columns[edge]] + size, size)
                parity = parity ^ load(word, columns[edge], wrap(start + lane, size))
            if any_negative(parity):
                return False
    return True


@kernel
def _decode(
    received: Matrix,
    size: int,
    n_bits: int,
    first_parity: int,
    checks: Rows,
    runs: Indices,
    word: Matrix,
    turns: Indices,
    edges: Matrix,
    before: Matrix,
    decided: Matrix,
) -> None:
    for block in range(len(received)):
        for column in range(len(word)):
            first_filler = n_bits - column * size if column < first_parity else size
            for lane in range(0, size, WIDTH):
                known = where_less(counting_from(lane), first_filler, 0, _MAX_MESSAGE)
                store(word, column, lane, known)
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
            turns[column] = 0
        for edge in range(len(edges)):
            for lane in range(0, size, WIDTH):
                store(edges, edge, lane, 0)

        for _ in range(MAX_ITERATIONS):
            for row in range(len(checks.starts) - 1):
                _update_row(checks, row, size, word, turns, edges, before)
            if _core_holds(checks, size, word, turns):
                break

        for column in range((n_bits + size - 1) // size):
            for lane in range(0, min(size, n_bits - column * size), WIDTH):
                belief = load(word, column, wrap(wrap(size - turns[column], size) + lane, size))
                store(decided, block, column * size + lane, belief)
