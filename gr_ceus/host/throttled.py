"""Logging that a flood of bad input cannot drown."""

import time
from collections.abc import Callable

_BURST = 10.0
_LINES_PER_SECOND = 1.0


class Throttled:
    """Passes on a first few lines, then one a second with a count of those held back."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._allowance, self._checked = _BURST, time.monotonic()
        self._held_back = 0

    def __call__(self, line: str) -> None:
        now = time.monotonic()
        self._allowance = min(_BURST, self._allowance + (now - self._checked) * _LINES_PER_SECOND)
        self._checked = now
        if self._allowance < 1:
            self._held_back += 1
            return
        self._allowance -= 1
        self._write(line + f" (and {self._held_back:,} more not shown)" * (self._held_back > 0))
        self._held_back = 0
