"""A table of numbers, from MATLAB, NumPy, pandas or a spreadsheet."""

import cmath
import logging
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice, product
from typing import NamedTuple

import numpy as np

from gr_ceus.channels.formats.filled_lines import filled_lines
from gr_ceus.channels.formats.spelling import DecimalMarks, cells, find_delimiter, number
from gr_ceus.channels.formats.summaries import lists_in, names_a_summary, without_summaries
from gr_ceus.channels.formats.text import Block, quoted
from gr_ceus.channels.formats.variables import Contents, Variable, check_size, joined, kind_of
from gr_ceus.settings import limits

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 100, 2000
_PART_NAMES = [("re|real[a-z]*", "im|imag[a-z]*"), ("i", "q")]

log = logging.getLogger(__name__)


class _Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[float | complex | None]

    @property
    def numbers(self) -> dict[int, float | complex]:
        """By column, without text and gaps."""
        return {i: v for i, v in enumerate(self.values) if v is not None and not cmath.isnan(v)}

    @property
    def texts(self) -> set[int]:
        return {i for i, value in enumerate(self.values) if value is None}

    @property
    def imaginary(self) -> set[int]:
        return {i for i, value in enumerate(self.values) if isinstance(value, complex)}

    def not_a_number(self, column: int) -> ValueError:
        return ValueError(
            f"line {self.line}, column {column + 1} has {quoted(self.cells[column])}, "
            "which is not a number such as 1.5, 1,5 or 1.5-2e-3i"
        )


def _is_whole(row: _Row) -> bool:
    return all(row.cells[column].lstrip("-").isdigit() for column in row.numbers)


def _is_heading(row: _Row, typical: _Row) -> bool:
    """A title, a note or column names. A damaged row must not pass for one."""
    numbers = list(row.numbers.values())
    if row.imaginary:
        return False
    if len(numbers) > 1 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
        # The columns' numbers, as pandas writes them, unless the rows below look the same.
        return _is_whole(row) and not _is_whole(typical)
    if not numbers:
        return bool(row.texts)
    fits = len(row.cells) == len(typical.cells) and not typical.imaginary
    return bool(row.texts) and not (fits and 2 * len(numbers) >= len(typical.numbers))


class _Table:
    """The rows below the headings. A column holds either numbers or labels."""

    def __init__(self, first: _Row, most_rows: int) -> None:
        check_size("its table", (most_rows, len(first.cells)))
        self._first = first
        self._values = np.empty((most_rows, len(first.cells)), complex)
        self._count = 0
        self._closing_note: _Row | None = None
        self._labels = dict.fromkeys(first.texts, first)  # with the first row that has one
        self._filled: set[int] = set()
        self._imaginary: set[int] = set()
        self.marks = DecimalMarks()

    def add(self, row: _Row) -> None:
        width, numbers, texts = len(self._first.cells), row.numbers, row.texts
        if texts and not numbers and (texts - self._labels.keys() or len(row.cells) != width):
            self._closing_note = self._closing_note or row
            return
        if self._closing_note:
            raise self._closing_note.not_a_number(min(self._closing_note.texts))
        if any(row.cells[width:]) or max(self._filled, default=0) >= len(row.cells):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} columns, but line {self._first.line} has "
                f"{width}; it ends with {quoted(row.cells[-1])}"
            )
        self._labels = dict.fromkeys(texts, row) | self._labels
        self._filled.update(numbers)
        self._imaginary |= row.imaginary
        if mixed := self._filled & self._labels.keys():
            raise self._labels[min(mixed)].not_a_number(min(mixed))
        self.marks.note(row.line, [row.cells[column] for column in numbers])
        self._values[self._count] = [numbers.get(column, np.nan) for column in range(width)]
        self._count += 1

    def _is_index(self, column: int, headed: bool) -> bool:
        """Row numbers, or the times of complex rows."""
        values = self._values[: self._count, column].real
        if column in self._imaginary or len(values) < (2 if headed else 3):
            return False
        steps = np.diff(values)
        return bool(
            (steps > 0).all() if self._imaginary else values[0] in (0, 1) and (steps == 1).all()
        )

    def _headed_parts(self, headings: list[_Row]) -> list[list[int]] | None:
        """The columns headed as real parts, and those headed as imaginary parts."""
        for heading, names in product(reversed(headings), _PART_NAMES):
            real, imaginary = (
                [
                    i
                    for i, cell in enumerate(heading.cells)
                    if re.search(f"(?<![a-z])({name})(?![a-z])", cell.lower())
                ]
                for name in names
            )
            if (
                real
                and imaginary
                and real != imaginary
                and len(heading.cells) == self._values.shape[1]
            ):
                if len(real) != len(imaginary):
                    raise ValueError(
                        f"line {heading.line} heads {len(real)} columns as real parts, "
                        f"but {len(imaginary)} as imaginary parts"
                    )
                return [real, imaginary]
        return None

    def matrix(self, headings: list[_Row]) -> np.ndarray:
        values, columns = self._values[: self._count], sorted(self._filled)
        if not self._imaginary and (parts := self._headed_parts(headings)):
            log.info("pairing the columns that are headed as real and imaginary parts")
            _report(self._filled.difference(*parts), "are left out, as they are headed otherwise")
            return joined(values.real[:, parts[0]], values.real[:, parts[1]])
        for heading in headings:
            if len(heading.cells) == values.shape[1]:
                summaries = {i for i in columns if names_a_summary(heading.cells[i])}
                if len(summaries) < len(columns):
                    _report(summaries, "are left out, as they sum up the others")
                    columns = [column for column in columns if column not in summaries]
        if len(columns) > 1 and self._is_index(columns[0], bool(headings)):
            _report({columns.pop(0)}, "are left out, as they number its rows")
        if not self._imaginary:
            return values.real[:, columns]
        _report(set(columns) - self._imaginary, "are real; remove any that is not a channel")
        return values[:, columns]


def _report(columns: set[int], what: str) -> None:
    if columns:
        log.warning("the table's columns %s %s", [column + 1 for column in sorted(columns)], what)


def _opening(lines: Iterator[tuple[int, str]]) -> list[str]:
    """Fewer lines if they are very long."""
    opening, room = [], limits.MAX_LINE_CHARACTERS
    for _, line in islice(lines, _SAMPLE_LINES):
        opening.append(line)
        if (room := room - len(line)) < 0:
            break
    return opening


def _count_rows(blocks: Iterator[Block], width: int) -> int:
    count = 0
    for _, places in filled_lines(blocks):
        count += len(places)
        if count * width > limits.MAX_FILE_VALUES:
            raise ValueError(
                f"its table has more than the limit of {limits.MAX_FILE_VALUES:,} values: "
                f"at least {count:,} rows of {width:,}"
            )
    return count


def _matrix(blocks: Callable[[], Iterator[Block]]) -> np.ndarray:
    have_lists: set[int] = set()

    def kept() -> Iterator[tuple[int, str]]:
        for block, places in filled_lines(blocks()):
            lines = block.lines() if len(places) else []
            for index in places.tolist():
                place, line = block.first + index, lines[index]
                listed = lists_in(line)
                if listed and not have_lists:
                    have_lists.add(place)
                    log.warning("taking the lists in brackets, without the fields beside them")
                yield place, listed or line

    def rows() -> Iterator[_Row]:
        for place, line in kept():
            row = cells(line, delimiter)
            yield _Row(place, row, list(map(number, row)))

    opening = _opening(kept())
    if not opening:
        raise ValueError("it is text with nothing but empty rows and comments")
    delimiter = find_delimiter([line[:_SAMPLE_CHARACTERS] for line in opening])
    n_rows = _count_rows(blocks(), max(len(cells(line, delimiter)) for line in opening))
    typical = max(
        islice(rows(), _SAMPLE_LINES),
        key=lambda row: (
            len(row.imaginary & row.numbers.keys()),
            len(row.numbers),
            not _is_whole(row),
        ),
    )
    if not typical.numbers:
        raise ValueError(
            f"it is text, but no table of numbers; it starts with {quoted(opening[0])}"
        )

    rest = rows()
    headings: list[_Row] = []
    while (
        (first := next(rest, None))
        and len(headings) < _SAMPLE_LINES
        and _is_heading(first, typical)
    ):
        headings.append(first)
    if first is None:
        raise typical.not_a_number(min(typical.texts, default=0))
    table = _Table(first, n_rows)
    for row in chain([first], rest):
        if row.numbers and any(names_a_summary(row.cells[column]) for column in row.texts):
            log.warning("leaving out line %d, which sums up other rows", row.line)
        elif all(row.cells != heading.cells for heading in headings):  # repeated on each page
            table.add(row)
    table.marks.check(delimiter)
    return table.matrix(headings)


def read_table(blocks: Callable[[], Iterator[Block]]) -> Contents:
    """`blocks` starts the text anew at each call."""
    with np.errstate(invalid="ignore"):
        matrix = without_summaries(_matrix(blocks))
    variable = Variable(matrix.shape, kind_of(matrix.dtype), lambda: matrix)
    return Contents({"table": variable}, takes_shape=True)
