"""Wakes a block at a deadline."""

from collections.abc import Callable
from threading import Condition, Thread

import pmt

from gr_ceus.host.clock import host_time

TICK = pmt.intern("gr-ceus alarm")
"""What a block posts to itself, to be woken in its own thread."""

_LOOK_EVERY = 0.001  # seconds, at a clock whose speed is not known


class Alarm:
    """Calls `ring` from a thread of its own, once for each deadline that `clock` reaches."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self.clock: Callable[[], float] = host_time
        self._ring = ring
        self._changed = Condition()
        self._deadline: float | None = None
        self._thread: Thread | None = None

    def start(self) -> None:
        self._thread = Thread(target=self._run, name="gr-ceus alarm", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with self._changed:
            thread, self._thread = self._thread, None
            self._changed.notify()
        if thread:
            thread.join()

    def set(self, deadline: float | None) -> None:
        if deadline != self._deadline:
            with self._changed:
                self._deadline = deadline
                self._changed.notify()

    def _run(self) -> None:
        with self._changed:
            while self._thread:
                if self._deadline is None:
                    self._changed.wait()
                elif (remaining := self._deadline - self.clock()) > 0:
                    self._changed.wait(remaining if self.clock is host_time else _LOOK_EVERY)
                else:
                    self._deadline = None
                    self._ring()
