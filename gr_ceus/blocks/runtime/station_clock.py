"""The clock by which a framer block times its bursts."""

import time
from collections.abc import Callable

from gr_ceus.mac.timing.pacer import Pacer

_JITTER = 0.05  # seconds by which a clock may step back without having been set


class StationClock:
    """The host's clock, a radio's, or a *stepped* one, which moves only when its owner moves it."""

    def __init__(self, pacer: Pacer) -> None:
        self.now: Callable[[], float] = time.time
        self.is_stepped = False
        self._pacer = pacer
        self._reading, self._moved_at = 0.0, time.monotonic()

    @property
    def is_the_hosts(self) -> bool:
        return self.now is time.time

    def read(self) -> float:
        """As `now`, but it tells the pacer if the clock has been set back or stands still.

        A clock that only the samples move would never reach a timeout, so the host's does.
        """
        now, host = self.now(), time.monotonic()
        if self.is_stepped:
            return now
        if now < self._reading - _JITTER:
            self._pacer.forget_times()
        if now != self._reading:
            self._reading, self._moved_at = now, host
        elif host - self._moved_at > self._pacer.timing.timeout:
            self._moved_at = host
            self._pacer.expire()
        return now
