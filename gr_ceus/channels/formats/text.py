"""Lines of text, in whatever encoding a program saved them."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from gr_ceus.settings import limits

_MAX_LINE = 2**24
_MAX_CHARACTERS = 64 * limits.MAX_FILE_VALUES
_CONTROLS = re.compile("[\0-\x08\x0e-\x19\x1b-\x1f]")
_NOT_ASCII = re.compile("[^\0-\x7f]")
# UTF-32's marks come first, as one of them begins like one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_encoding(head: bytes) -> str | None:
    """None unless `head` is text. Numbers are ASCII, so a legacy code page can pass as UTF-8."""
    marked = [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)]
    for encoding in [*marked[:1], "utf-8-sig", "utf-16-le", "utf-16-be"]:
        text = head.decode(encoding, "replace")
        # Nearly any bytes decode as UTF-16, so without a mark it must be mostly ASCII.
        guessed = encoding in ("utf-16-le", "utf-16-be")
        odd = len(_NOT_ASCII.findall(text)) if guessed else text.count("\ufffd")
        if not _CONTROLS.search(text) and 4 * odd < len(text):
            return encoding
    return None


def numbered_lines(stream: IO[bytes], encoding: str) -> Iterator[tuple[int, str]]:
    """From the start of `stream`, without their endings."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, "replace")
    try:
        total = 0
        for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE), ""), 1):
            total += max(len(line), 32)  # endless empty lines must end too
            if len(line) == _MAX_LINE or total > _MAX_CHARACTERS:
                raise ValueError(
                    f"line {number:,} is past the limit for text: "
                    f"{_MAX_LINE:,} characters in a line and {_MAX_CHARACTERS:,} in all"
                )
            yield number, line.rstrip("\n\x1a").lstrip("\ufeff")
    finally:
        if not stream.closed:
            text.detach()  # or it would close the stream


def quoted(text: str) -> str:
    """For a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")
