"""Lines of text, in whatever encoding a program saved them."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from gr_ceus.settings import limits

_BLOCK = 2**16  # characters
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


class Block(NamedTuple):
    """Whole lines, each with its ending. Taking lines one by one is too slow to find a limit."""

    first: int  # the first line's number
    text: str
    utf8: bytes

    def lines(self) -> list[str]:
        lines = self.text.split("\n")[:-1]
        if "\x1a" in self.text or "\ufeff" in self.text:
            return [line.rstrip("\x1a").lstrip("\ufeff") for line in lines]
        return lines


def text_blocks(stream: IO[bytes], encoding: str) -> Iterator[Block]:
    """From the start of `stream`."""
    stream.seek(0)
    reader = io.TextIOWrapper(stream, encoding, "replace")
    n_lines = n_characters = 0
    try:
        while text := reader.read(_BLOCK):
            last_start = text.rfind("\n") + 1
            text += reader.readline(limits.MAX_LINE_CHARACTERS)
            last_length = len(text) - last_start
            text += "" if text.endswith("\n") else "\n"
            block = Block(n_lines + 1, text, text.encode())
            n_lines += np.count_nonzero(np.frombuffer(block.utf8, np.uint8) == ord("\n"))
            n_characters += len(text)
            for count, limit, what in (
                (last_length, limits.MAX_LINE_CHARACTERS - 1, f"characters in line {n_lines:,}"),
                (n_lines, limits.MAX_TEXT_LINES, "lines"),
                (n_characters, limits.MAX_TEXT_CHARACTERS, "characters"),
            ):
                if count > limit:
                    raise ValueError(f"it is text with more than the limit of {limit:,} {what}")
            yield block
    finally:
        if not stream.closed:
            reader.detach()  # or it would close the stream


def quoted(text: str) -> str:
    """For a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")
