"""The radio's time, without a round trip for each reading."""

import math
from collections.abc import Callable
from threading import Lock
from typing import Any

from gnuradio import gr

from gr_ceus.host.clock import host_time
from gr_ceus.host.throttled import Throttled

_FIRST_READINGS = 5


class RadioClock:
    """Call it for the time in seconds of `radio`, a UHD block. Give it to the framer's `set_clock`.

    It runs on the `host` clock, and asks the radio once in every `period` seconds. The default is
    `time.monotonic`, or `time.perf_counter` where that ticks too coarsely, as on Windows.
    """

    def __init__(
        self, radio: Any, period: float = 1.0, host: Callable[[], float] = host_time
    ) -> None:
        self._radio, self._period, self._host = radio, period, host
        self._warn = Throttled(gr.logger("ceus_usrp").warn)
        self._asking = Lock()
        self._offset = math.inf
        for _ in range(_FIRST_READINGS):
            self._ask()
        self._due = host() + period

    def __call__(self) -> float:
        if self._host() >= self._due and self._asking.acquire(blocking=False):
            try:
                self._due = self._host() + self._period
                self._ask()
            except RuntimeError as error:
                self._warn(f"the radio does not tell its time: {error}")
            finally:
                self._asking.release()
        return self._host() + self._offset

    def _ask(self) -> None:
        before = self._host()
        reading = self._radio.get_time_now().get_real_secs()
        # It was taken somewhere in the round trip. Moving only as far as that demands, the clock
        # takes no harm from a slow answer.
        self._offset = min(max(self._offset, reading - self._host()), reading - before)
