"""The LDPC codes of 5G NR: 3GPP TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2.1.

A word is a matrix with Z bits in each of its columns, where Z is the lifting size. A row of the
base graph stands for Z parity checks: check i adds bit (i + shift) mod Z of each of its columns.
The data comes first, filled up with zeros, and then one column of parity for each row.

`base_graphs.npz` holds tables 5.3.2-2 and 5.3.2-3, as (row, column, a shift for each family of
lifting sizes). The figures were taken from Benjamin Menküc's py3gpp 0.6.0.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

CORE_ROWS = 4  # the checks that every rate has; each further row adds a column of its own
MAX_BITS = {1: 8448, 2: 3840}
_DATA_COLUMNS = {1: 22, 2: 10}
_UNSENT_COLUMNS = 2
_FAMILY_OF_SIZE = {
    base << doublings: family
    for family, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
with np.load(Path(__file__).with_name("base_graphs.npz")) as _file:
    _TABLES = {number: _file[f"graph{number}"].astype(np.int64) for number in (1, 2)}


class Shape(NamedTuple):
    """The size of a lifted code."""

    size: int  # Z
    n_bits: int  # of data
    first_parity: int  # a column


class Rows(NamedTuple):
    """Row r has the edges from starts[r] up to starts[r + 1]."""

    starts: Indices
    columns: Indices
    shifts: Indices


def choose_graph(n_bits: int, rate: float) -> int:
    """The base graph for a block of `n_bits`: 2 for short blocks and low rates, or else 1."""
    return 2 if n_bits <= 308 or (n_bits <= MAX_BITS[2] and rate <= 0.67) else 1


def _lifting_size(graph: int, n_bits: int) -> int:
    if graph == 1:
        used = 22
    else:
        used = 10 if n_bits > 640 else 9 if n_bits > 560 else 8 if n_bits > 192 else 6
    return min(size for size in _FAMILY_OF_SIZE if used * size >= n_bits)


def _join(rows: list[Indices]) -> Rows:
    columns, shifts = np.concatenate(rows).T.copy()
    return Rows(np.cumsum([0, *map(len, rows)]), columns, shifts)


def _circular_buffer(shape: Shape, n_columns: int, n_sent: int) -> Indices:
    columns = np.arange(_UNSENT_COLUMNS, n_columns)
    lengths = np.clip(shape.n_bits - columns * shape.size, 0, shape.size)
    lengths[columns >= shape.first_parity] = shape.size
    runs = np.tile(np.stack([columns, lengths], 1), (n_sent // lengths.sum() + 1, 1))
    left = n_sent - (runs[:, 1].cumsum() - runs[:, 1])
    runs[:, 1] = np.minimum(runs[:, 1], left)
    return runs[runs[:, 1] > 0]


def _sum_of_core(shape: Shape, core: list[Indices]) -> Indices:
    """Of all their parity, the core rows' sum keeps only the first column's middle edge."""
    edges = np.concatenate(core)
    kept = edges[edges[:, 0] == shape.first_parity][1]
    edges = np.vstack([edges[edges[:, 0] < shape.first_parity], kept])
    edges[:, 1] = (edges[:, 1] - kept[1]) % shape.size
    return edges


def _quickest_first(rows: list[Indices]) -> list[Indices]:
    """A row with few bits, and few of them unsent, has most to tell at the start."""
    return sorted(rows, key=lambda row: (np.count_nonzero(row[:, 0] < _UNSENT_COLUMNS), len(row)))


class Code:
    """The code that sends `n_bits` of data as `n_sent` bits.

    Attributes:
        runs: what is sent, in order, as (column, number of bits from its start).
        checks: the rows that those bits reach, in the order of decoding. The core rows are last.
        recipes: for encoding. The last edge of each is a new column of parity, unshifted.
    """

    def __init__(self, graph: int, n_bits: int, n_sent: int) -> None:
        table, first_parity = _TABLES[graph], _DATA_COLUMNS[graph]
        size = _lifting_size(graph, n_bits)
        self.shape, self.n_sent = Shape(size, n_bits, first_parity), n_sent
        self.runs = _circular_buffer(self.shape, table[-1, 1] + 1, n_sent)
        self.n_columns = max(int(self.runs[:, 0].max()) + 1, first_parity + CORE_ROWS)

        # A column of nothing but filler adds nothing to a check.
        table = table[(table[:, 1] * size < n_bits) | (table[:, 1] >= first_parity)]
        edges = np.stack([table[:, 1], table[:, 2 + _FAMILY_OF_SIZE[size]] % size], 1)
        rows = [edges[table[:, 0] == row] for row in range(self.n_columns - first_parity)]
        core, further = rows[:CORE_ROWS], rows[CORE_ROWS:]
        self.checks = _join(_quickest_first(further) + _quickest_first(core))
        self.recipes = _join([_sum_of_core(self.shape, core), *core[:-1], *further])
