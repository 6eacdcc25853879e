"""How kernels hold a word: each column in a row of a matrix, followed by its own start again.

So one load reads any `WIDTH` bits of a column that has been shifted cyclically.
"""

import numpy as np
from numpy.typing import NDArray

from gr_ceus.numerics.jit import leaf
from gr_ceus.phy.fec.graph import Code
from gr_ceus.phy.fec.shorts import WIDTH, aligned, load, store

Matrix = NDArray[np.int16]


def empty_word(code: Code) -> Matrix:
    return aligned(code.n_columns, code.shape.size + WIDTH)


@leaf
def repeat_start(word: Matrix, column: int, size: int) -> None:
    if size >= WIDTH:
        store(word, column, size, load(word, column, 0))
        return
    for lane in range(WIDTH):
        word[column, size + lane] = word[column, lane]


@leaf
def wrap(place: int, size: int) -> int:
    """`place` mod `size`, for a place below twice the size."""
    return place - size if place >= size else place
