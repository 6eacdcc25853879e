"""Wakes a block at a deadline."""

import time
from collections.abc import Callable
from threading import Condition, Thread


class Alarm:
    """Calls `ring` from a thread of its own, once for each deadline that is reached."""

    def __init__(self, ring: Callable[[], None]) -> None:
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
        """Replace the deadline, which is on the clock of `time.monotonic`."""
        with self._changed:
            self._deadline = deadline
            self._changed.notify()

    def _run(self) -> None:
        with self._changed:
            while self._thread:
                if self._deadline is None:
                    self._changed.wait()
                elif (remaining := self._deadline - time.monotonic()) > 0:
                    self._changed.wait(remaining)
                else:
                    self._deadline = None
                    self._ring()
