"""Which users have answered a sounding, and when to stop waiting for the rest."""

import math
from collections import deque

_REMEMBERED = 256  # soundings


class Round:
    """The answers to the newest sounding. Estimates that name none count as one endless series."""

    def __init__(self) -> None:
        self.frame: int | None = None
        self.answered: set[int] = set()
        self.opened = math.inf
        self._closed = False
        self._earlier: deque[int | None] = deque(maxlen=_REMEMBERED)
        self._punctual: set[int] | None = None  # who is worth waiting for, once some were not
        self._overtaken = 0

    @property
    def is_open(self) -> bool:
        return bool(self.answered) and not self._closed

    def add(
        self, user: int, frame: int | None, *, own_last: int | None, now: float, timeout: float
    ) -> None:
        """Note an answer. `own_last` is the sounding that the same user answered before."""
        if frame != self.frame:
            restarted = frame is None or (own_last is not None and frame < own_last)
            if frame in self._earlier and not restarted:
                return  # a slow user must not start an old round again
            self._begin(frame, restarted)
        if not self.answered:
            self.opened = now
        self.answered.add(user)
        if self._punctual is not None and now - self.opened < timeout:
            self._punctual.add(user)

    def _begin(self, frame: int | None, restarted: bool) -> None:
        self._overtaken = self._overtaken + 1 if self.is_open else 0
        if self._overtaken > 1:  # in a pipeline, the next sounding comes before any timeout
            self._punctual = self.answered
        self._earlier.append(self.frame)
        if restarted:
            self._earlier.clear()
        self.frame, self.answered, self._closed = frame, set(), False

    def is_complete(self, size: int) -> bool:
        if not self.is_open:
            return False
        if self.frame is not None and self._punctual and self._punctual <= self.answered:
            return True
        return len(self.answered) >= size

    def close(self, timed_out: bool) -> None:
        """A sounding is answered once: those who report on it late start no second round."""
        if timed_out and self.frame is not None:
            self._punctual = set(self.answered)
        self._closed = self.frame is not None
        if not self._closed:
            self.answered = set()

    def remove(self, user: int) -> None:
        self.answered.discard(user)
        if self._punctual:
            self._punctual.discard(user)
