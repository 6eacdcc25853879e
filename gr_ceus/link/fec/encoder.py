"""From bytes to the bits that are sent."""

import numpy as np
from numpy.typing import NDArray

from gr_ceus.link.fec.graph import Code, Indices, Rows, Shape
from gr_ceus.link.fec.shorts import WIDTH, aligned, load, spread, store
from gr_ceus.link.fec.words import Matrix, empty_word, repeat_start, wrap
from gr_ceus.numerics.jit import kernel


def encode(code: Code, data: NDArray[np.uint8]) -> Matrix:
    """The rate-matched bits for each row of `data`: `code.n_sent` of them, and then padding."""
    size, _, first_parity = code.shape
    bits = np.unpackbits(data, axis=1, count=first_parity * size + WIDTH)
    sent = aligned(len(data), code.n_sent + WIDTH)
    _encode(bits.astype(np.int16, "C"), code.shape, code.recipes, code.runs, empty_word(code), sent)
    return sent


@kernel
def _encode(
    bits: Matrix, shape: Shape, recipes: Rows, runs: Indices, word: Matrix, sent: Matrix
) -> None:
    size, _, first_parity = shape
    starts, columns, shifts = recipes
    for block in range(len(bits)):
        for column in range(first_parity):
            for lane in range(0, size, WIDTH):
                store(word, column, lane, load(bits, block, column * size + lane))
            repeat_start(word, column, size)

        for row in range(len(starts) - 1):
            last = starts[row + 1] - 1
            for lane in range(0, size, WIDTH):
                parity = spread(0)
                for edge in range(starts[row], last):
                    parity = parity ^ load(word, columns[edge], wrap(shifts[edge] + lane, size))
                store(word, columns[last], lane, parity)
            repeat_start(word, columns[last], size)

        n_sent = 0
        for run in range(len(runs)):
            for lane in range(0, runs[run, 1], WIDTH):
                store(sent, block, n_sent + lane, load(word, runs[run, 0], lane))
            n_sent += runs[run, 1]
