"""Timed bursts with no wall clock: time is the count of samples on the air."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from gr_ceus.messages.samples import Tag
from gr_ceus.sim.air.broadcast import Broadcast
from gr_ceus.sim.air.bursts import BurstFinder

_LONGEST_GAP = 3600  # seconds; a time further off is on some other clock


class AirTime:
    """Plays each burst at its `tx_time`, and then calls `report`, even for a dropped one."""

    def __init__(
        self,
        broadcast: Broadcast,
        *,
        report: Callable[[dict[str, Any]], object],
        warn: Callable[[str], object],
    ) -> None:
        self._broadcast, self._report, self._warn = broadcast, report, warn
        self._finder = BurstFinder(warn)
        self._bursts = 0

    def play(self, samples: np.ndarray, tags: list[Tag]) -> None:
        for piece in self._finder.pieces(samples, tags):
            burst = piece.burst
            if burst and piece.first and burst.time is not None:
                burst.dropped = not self._advance_to(burst.time)
            if not (burst and burst.dropped):
                self._broadcast.play(piece.samples, piece.tags)
            if piece.last:
                self._bursts += 1
                items = [outlet.items for outlet in self._broadcast.users]
                clock = self._broadcast.air.clock
                self._report({"bursts": self._bursts, "clock": clock, "items": items})

    def _advance_to(self, seconds: Fraction) -> bool:
        air = self._broadcast.air
        start = air.sample_at(round(seconds * 10**9))
        if start < air.clock:
            self._warn(f"dropped a late burst: it starts at sample {start:,}, not {air.clock:,}")
            return False
        if start > air.clock + _LONGEST_GAP * air.options.sample_rate:
            self._warn(
                f"dropped a burst whose tx_time is {float(seconds):,.0f} s: --air-time counts "
                "from 0; for times on the wall clock, use --real-time"
            )
            return False
        self._broadcast.idle_until(start)
        return True
