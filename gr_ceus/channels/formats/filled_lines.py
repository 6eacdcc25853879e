"""Finds the lines of a text that are neither empty nor comments, a block at a time."""

import re
from collections.abc import Iterator

import numpy as np

from gr_ceus.channels.formats.text import Block
from gr_ceus.settings import limits

# Empty rows and comments, but not a row that starts with a spreadsheet's #DIV/0! or ####.
_IS_SKIPPED = re.compile(r'[\s,;|"]*$|\s*(%|//|#(?![A-Z/0]+[!?]|N/A|NV\b|#*[,;]))').match
_FILLERS = b' \t\v\f\x1c\x1d\x1e\x1f,;|"'
_IS_FILLER = np.isin(np.arange(256), list(_FILLERS))
# The first bytes of comments, of DOS's end mark, and in UTF-8 of other spaces and the order mark.
_MAY_BE_SKIPPED = np.isin(np.arange(256), list(b"%/#\x1a\xc2\xe1\xe2\xe3\xef"))


def _first_bytes(lines: bytes) -> np.ndarray:
    codes = np.frombuffer(lines, np.uint8)
    return np.append(codes[0], codes[1:][codes[:-1] == ord("\n")])


def filled_lines(blocks: Iterator[Block]) -> Iterator[tuple[Block, np.ndarray]]:
    """Each block, and the places of such lines in it."""
    n_comments = 0
    for block in blocks:
        firsts = _first_bytes(block.utf8)
        if _IS_FILLER.take(firsts).any():
            firsts = _first_bytes(block.utf8.translate(None, _FILLERS))
        filled = firsts != ord("\n")
        if doubtful := np.flatnonzero(_MAY_BE_SKIPPED.take(firsts)).tolist():
            lines = block.lines()
            comments = [place for place in doubtful if _IS_SKIPPED(lines[place])]
            filled[comments] = False
            n_comments += len(comments)
        if n_comments > limits.MAX_COMMENT_LINES:
            raise ValueError(
                f"it is text with more than the limit of {limits.MAX_COMMENT_LINES:,} comment lines"
            )
        yield block, np.flatnonzero(filled)
