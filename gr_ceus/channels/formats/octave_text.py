"""The text that Octave's `save` writes by default."""

import math
import re
from array import array
from collections.abc import Iterator

import numpy as np

from gr_ceus.channels.formats.text import quoted
from gr_ceus.channels.formats.variables import (
    COMPLEX,
    REAL,
    SPARSE,
    Cell,
    Contents,
    Node,
    Variable,
    count_items,
    flatten,
)
from gr_ceus.settings import limits

_KEYWORD = re.compile(r"\s*[#%]\s*(\w+):\s*(.*?)\s*$")
_NUMBERS = re.compile(r"(null_|float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)")
_PUNCTUATION = str.maketrans("(,)", "   ")


def is_octave_text(head: str) -> bool:
    return bool(re.search(r"[#%] *name: .*\s+[#%] *type: ", head) or "Created by Octave" in head)


class _Parser:
    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self._lines = lines
        self._room = limits.MAX_FILE_VALUES
        self._number = 0
        self._line: str | None = None
        self._advance()

    def _advance(self) -> None:
        self._number, self._line = next(self._lines, (self._number, None))
        match = _KEYWORD.match(self._line or "")
        self._key, self._value = match.groups() if match else ("", "")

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
            self._advance()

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
            self._advance()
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
                raise (ValueError if next(self._lines, None) else EOFError)(
                    f"line {self._number} should hold values of {name}; it has {quoted(line)}"
                ) from None
            self._advance()
        if len(values) != count * parts:
            raise (EOFError if self._line is None else ValueError)(
                f"{name} should have {count} values, but has {len(values) // parts} "
                f"by line {self._number}"
            )
        return np.array(values).view(complex if parts == 2 else float)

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
        values = self._values(name, min(shape) if diagonal else count, 1 + (kind == COMPLEX))

        def load() -> np.ndarray:
            if not diagonal:
                return values.reshape(shape, order="F" if column_major else "C")
            matrix = np.zeros(shape, values.dtype)
            np.fill_diagonal(matrix, values)
            return matrix

        return Variable(shape, kind, load)

    def _variable(self) -> tuple[str, Node]:
        self._skip_to_name()
        name = self._value
        self._advance()
        while self._line is not None and not self._line.strip():
            self._advance()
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
            self._skip_to_name()
        return dict(variables)


def read_octave_text(lines: Iterator[tuple[int, str]]) -> Contents:
    return flatten(_Parser(lines).workspace())
