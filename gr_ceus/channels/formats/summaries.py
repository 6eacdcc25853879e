"""What people add to a table and is no channel: totals and means, and fields around a list."""

import logging
import re

import numpy as np

from gr_ceus.channels.formats.spelling import cells, number

names_a_summary = re.compile(
    r"\W*(grand |sub|column |col |row )?(totale?s?|sum(me?|s)?|means?|averages?|avg|median|"
    r"std|stdev|stddev|min(imum)?|max(imum)?|gesamt|mittelwert|moyenne|somme|suma|promedio|σ)"
    r"(\W*$|\s+(of|over)\b)|\W*(合计|总计|平均|合計|итого)",
    re.IGNORECASE,
).match
_LIST = re.compile(r"\[([^][]*)\]")
_FIELDS_BEFORE_A_LIST = re.compile(r"""[\s"',;|]*[^][\s"',;|][^][]*[,;|\t][\s"']*\[""")

log = logging.getLogger(__name__)


def lists_in(line: str) -> str | None:
    """The values in brackets, if a logger has put them behind other fields."""
    if "[" not in line or not _FIELDS_BEFORE_A_LIST.match(line):
        return None
    listed = " ".join(_LIST.findall(line)).strip()
    values = cells(listed.replace(",", " "), " ") if listed else []
    return listed if sum(number(each) is not None for each in values) > 1 else None


def _sums_up(last: np.ndarray, others: np.ndarray) -> bool:
    if len(others) < 2 or len(last) < 3 or not np.isfinite(others).all():
        return False
    within = 0.02 * others.std(axis=0).mean()
    return any(np.abs(last - x).max() < within for x in (others.sum(axis=0), others.mean(axis=0)))


def without_summaries(matrix: np.ndarray) -> np.ndarray:
    """Without last rows and columns that hold the sums or the means of the others."""
    for what in ("row", "column"):
        for count in (2, 1):
            others = matrix[:-count]
            if len(others) and all(_sums_up(last, others) for last in matrix[-count:]):
                log.warning("leaving out the last %s, which sums up the others", what)
                matrix = others
                break
        matrix = matrix.T
    return matrix
