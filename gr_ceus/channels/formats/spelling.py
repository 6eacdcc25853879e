"""A table's cells and numbers, as programs and locales spell them."""

import csv
import re
from collections.abc import Sequence

from gr_ceus.channels.formats.text import quoted

# Each is a signed part. A comma may be the decimal mark.
_PART = r"(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[ed][+-]?[0-9]+)?|nan|inf(?:inity)?)"
_UNIT = r"\*?(?:im|i|j)"
_NUMBER = re.compile(rf"([+-]?{_PART})(?:([+-])({_PART})?{_UNIT}|({_UNIT}))?")
_PAIR = re.compile(rf"\(\s*([+-]?{_PART})\s*,\s*([+-]?{_PART})\s*\)", re.IGNORECASE)
# Only the start of a run of spaces is tried, or a long run would take quadratic time.
_AROUND_SIGN = re.compile(r"(?:(?<!\s)\s+)?([+-])\s*")
_LONE_SIGN = re.compile(r"(?<!\s)\s+([+-])\s+")
_LOOKALIKES = str.maketrans("−–\xa0\u202f\u2009", "--   ", "\u200b\u200e\u200f[]")
_TO_PYTHON = str.maketrans(",d", ".e")
_GAPS = {"", "na", "n/a", "#n/a", "#nv", "#num!", "null", "none"}
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LONGEST_NUMBER = 200
_DELIMITERS = "\t;|, "


def number(cell: str) -> float | complex | None:
    """A float unless it is written with an imaginary part, NaN for a gap, and None for text."""
    text = cell.lower().lstrip("'")
    if text in _GAPS:
        return float("nan")
    if text[0] == "(" and text[-2:] in ("j)", "i)", "m)"):  # around a real, it may mean minus
        text = text[1:-1].strip()
    if " " in text:
        text = _AROUND_SIGN.sub(r"\1", text)
    match = len(text) < _LONGEST_NUMBER and _NUMBER.fullmatch(
        text.replace("+-", "-").translate(_TO_PYTHON)
    )
    if not match:
        return None
    first, sign, second, unit = match.groups()
    if sign:
        return complex(float(first), float(sign + (second or "1")))
    return complex(0, float(first)) if unit else float(first)


def cells(line: str, delimiter: str) -> list[str]:
    """A space stands for any run of white space."""
    line = _PAIR.sub(r"\1+\2j", line.translate(_LOOKALIKES))
    if delimiter == " ":
        line = " ".join(_LONE_SIGN.sub(r"\1", line).split())
    if '"' in line:
        parts = next(
            csv.reader([line.replace("\0", "?")], delimiter=delimiter, skipinitialspace=True)
        )
    else:
        parts = line.split(delimiter)
    return [part.strip() for part in parts]


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that splits the most lines into numbers, perhaps after a label."""

    def score(delimiter: str) -> tuple[int, int, int]:
        rows = [
            [number(cell) is not None for cell in cells(line, delimiter) if cell] for line in lines
        ]
        return (
            sum(sum(row) > 1 and all(row[1:]) for row in rows),
            sum(row == [True] for row in rows),
            sum(map(sum, rows)),
        )

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if any(whole for whole, _, _ in scores.values()):
        return max(scores, key=lambda delimiter: scores[delimiter][0])
    return max(scores, key=scores.__getitem__)


class DecimalMarks:
    """Watches for marks that may group thousands, as 1,250 would then be misread in silence."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._may_group, self._has_whole = True, False

    def note(self, line: int, numbers: list[str]) -> None:
        for cell in numbers:
            for mark in ".,":
                if mark in cell and mark not in self._first:
                    self._first[mark] = f"{quoted(cell)} in line {line}"
            if self._may_group:
                whole = cell.lstrip("+-").isdigit()
                self._has_whole |= whole
                self._may_group = whole or bool(_THOUSANDS.fullmatch(cell))

    def check(self, delimiter: str) -> None:
        doubtful = self._first.keys() & ({",", "."} if delimiter == ";" else {","})
        if len(self._first) == 2 or doubtful and self._may_group and self._has_whole:
            raise ValueError(
                f"the decimal mark is unclear in {' and '.join(self._first.values())}; "
                "save the table with one mark and no thousands separators"
            )
