"""The text that Octave's `save` writes by default."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from gr_ceus.channels.formats.filled_lines import filled_lines
from gr_ceus.channels.formats.text import Block, quoted
from gr_ceus.channels.formats.variables import (
    COMPLEX,
    REAL,
    SPARSE,
    Cell,
    Contents,
    Node,
    Variable,
    check_entries,
    count_items,
    flatten,
)
from gr_ceus.settings import limits

_KEYWORD = re.compile(r"\s*[#%]\s*(\w+):(.*)")
_NUMBERS = re.compile(r"(null_|float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)")
_PUNCTUATION = str.maketrans("(,)", "   ")


def is_octave_text(head: str) -> bool:
    return bool(re.search(r"[#%] *name: .*\s+[#%] *type: ", head) or "Created by Octave" in head)


class _Parser:
    """With `parsed`, it passes over the values, and takes them from there when they are loaded."""

    def __init__(
        self, blocks: Iterator[Block], parsed: Callable[[], list[np.ndarray]] | None = None
    ) -> None:
        self._blocks, self._parsed = blocks, parsed
        self._lines: Iterator[tuple[int, str]] = iter(())  # the rest of the present block
        self._room, self._n_matrices = limits.MAX_FILE_VALUES, 0
        self.values: list[np.ndarray] = []  # of each matrix
        self._number = 0
        self._line: str | None = None
        self._advance()

    def _next(self, has: Callable[[str], object] | None = None) -> tuple[int, str] | None:
        """The next line for which `has` holds. A block for which it does not is passed over."""
        while True:
            for numbered in self._lines:
                if has is None or has(numbered[1]):
                    return numbered
            block = next((each for each in self._blocks if has is None or has(each.text)), None)
            if block is None:
                return None
            self._lines = enumerate(block.lines(), block.first)

    def _advance(self, has: Callable[[str], object] | None = None) -> None:
        self._number, self._line = self._next(has) or (self._number, None)
        match = _KEYWORD.match(self._line or "")
        self._key, self._value = (match[1], match[2].strip()) if match else ("", "")

    def _sizes(self, text: str | None) -> tuple[int, ...]:
        if not re.fullmatch(r"(\s*\b[0-9]{1,18}\b)+\s*", text or ""):
            raise ValueError(f"line {self._number} should give sizes; it has {quoted(text or '')}")
        return tuple(map(int, (text or "").split()))

    def _header(self) -> tuple[tuple[int, ...], int]:
        """The shape, and the number of fields."""
        shape: tuple[int, ...] = ()
        length = 0
        while self._key in ("ndims", "rows", "columns", "nnz", "length"):
            if self._key == "ndims":
                self._advance()
                shape = self._sizes(self._line)
            elif self._key == "length":
                length = self._sizes(self._value)[0]
            elif self._key != "nnz":
                shape += self._sizes(self._value)
            self._advance()
        return shape, length

    def _skip_to_name(self) -> None:
        while self._line is not None and self._key != "name":
            self._advance(lambda text: "name:" in text)

    def _skip_text(self) -> None:
        """By its length, because a string may hold anything, such as a line like a keyword."""
        while self._key in ("elements", "length"):
            left = self._sizes(self._value)[0] if self._key == "length" else -1
            self._advance()
            while left >= 0 and self._line is not None:
                left -= len(self._line.encode()) + 1
                self._advance()

    def _skip_object(self) -> None:
        """With its fields, or what a function captured: they are no variables of the file."""
        while self._line is not None and self._key not in ("name", "length"):
            self._advance(lambda text: ":" in text)
        for _ in range(self._header()[1]):
            self._variable()

    def _values(self, name: str, count: int, parts: int) -> np.ndarray:
        values = array("d")
        while self._line is not None and self._key != "name" and len(values) <= count * parts:
            line = self._line.partition("#")[0]
            try:
                words = line.translate(_PUNCTUATION).replace("NA", "nan").split()
                if parts == 2 and len(words) != 2 * line.count(")") or parts == 1 and "," in line:
                    raise ValueError
                values.extend(map(float, words))
            except ValueError:
                raise (ValueError if self._next() else EOFError)(
                    f"line {self._number} should hold values of {name}; it has {quoted(line)}"
                ) from None
            self._advance(str.strip)
        if len(values) != count * parts:
            raise (EOFError if self._line is None else ValueError)(
                f"{name} should have {count} values, but has {len(values) // parts} "
                f"by line {self._number}"
            )
        return np.frombuffer(values, complex if parts == 2 else float)

    def _matrix(self, name: str, octave_type: str) -> Variable:
        column_major = self._key == "ndims"
        shape = self._header()[0] or (1, 1)
        kind, count = COMPLEX if "complex" in octave_type else REAL, math.prod(shape)
        if count > self._room:

            def refuse() -> np.ndarray:
                raise ValueError(f"it holds over {limits.MAX_FILE_VALUES:,} values in all")

            return Variable(shape, kind, refuse)
        self._room -= count
        diagonal = "diagonal" in octave_type
        parsed, place = self._parsed, self._n_matrices
        self._n_matrices += 1
        if parsed is None:
            count = min(shape) if diagonal else count
            self.values.append(self._values(name, count, 1 + (kind == COMPLEX)))
            return Variable(shape, kind)

        def load() -> np.ndarray:
            values = parsed()[place]
            if not diagonal:
                return values.reshape(shape, order="F" if column_major else "C")
            matrix = np.zeros(shape, values.dtype)
            np.fill_diagonal(matrix, values)
            return matrix

        return Variable(shape, kind, load)

    def _variable(self) -> tuple[str, Node]:
        self._skip_to_name()
        name = self._value
        self._advance(str.strip)
        if self._line is None:
            raise EOFError(f"a variable is missing after line {self._number}")
        if self._key != "type":
            raise ValueError(f"line {self._number} should give a type; it has {quoted(self._line)}")
        octave_type = self._value.removeprefix("global ")
        self._advance()
        if _NUMBERS.fullmatch(octave_type):
            return name, self._matrix(name, octave_type)
        if "string" in octave_type:
            self._skip_text()
            return name, Variable((), "text")
        shape, n_fields = self._header()
        if octave_type == "cell":
            return name, Cell(shape, [self._variable()[1] for _ in range(count_items(shape))])
        if octave_type.endswith("struct"):
            return name, dict(self._variable() for _ in range(n_fields))
        self._skip_object()
        others = {"bool": "logical values", "sparse": SPARSE}
        return name, Variable(
            shape, others.get(octave_type.split(" ")[0], f"an Octave {octave_type}")
        )

    def workspace(self) -> dict[str, Node]:
        variables = []
        self._skip_to_name()
        while self._line is not None:
            variables.append(self._variable())
            check_entries(len(variables), "variables")
            self._skip_to_name()
        return dict(variables)


def read_octave_text(blocks: Callable[[], Iterator[Block]]) -> Contents:
    """Parsing is slow, so the limits are checked and the arrays listed before it begins."""

    @cache
    def parsed() -> list[np.ndarray]:
        parser = _Parser(blocks())
        parser.workspace()
        return parser.values

    checked = (block for block, _ in filled_lines(blocks()))  # against the limit on comments
    return flatten(_Parser(checked, parsed).workspace())
