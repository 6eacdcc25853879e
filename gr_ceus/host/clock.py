"""The host's clock, for whatever times bursts or deadlines."""

import time
from collections.abc import Callable


def _finest_clock() -> Callable[[], float]:
    # On Windows before Python 3.13, `monotonic` ticks only every 15.6 ms.
    is_fine = len({time.monotonic() for _ in range(1000)}) > 10
    return time.monotonic if is_fine else time.perf_counter


host_time = _finest_clock()
"""Seconds from an arbitrary start, in steps far shorter than a frame."""
