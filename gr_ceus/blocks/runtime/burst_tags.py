"""Fixes each burst's time as it leaves a framer block, and makes its tags."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from gr_ceus.blocks.runtime.station_clock import StationClock
from gr_ceus.mac.timing.pacer import Burst, Pacer
from gr_ceus.messages import tags
from gr_ceus.messages.pdu import Pmt
from gr_ceus.metrics.air_use import AirUse


class _Planned(NamedTuple):
    first_symbol: int
    burst: Burst
    soundings: list[int]  # on which its schedule rests


class BurstTags:
    """A burst's time is fixed last, so that one which took too long to make can be postponed.

    Symbols go by the writer's count.
    """

    def __init__(self, pacer: Pacer, clock: StationClock) -> None:
        self.air = AirUse(pacer.layout)
        self.postponed = 0
        self._pacer, self._clock = pacer, clock
        self._planned: deque[_Planned] = deque()
        self._tags: deque[tuple[int, Pmt, Pmt]] = deque()

    def clear(self) -> None:
        self._planned.clear()
        self._tags.clear()

    def plan(self, first_symbol: int, burst: Burst, soundings: list[int]) -> None:
        self._planned.append(_Planned(first_symbol, burst, soundings))

    def before(self, end: int, took: float) -> Iterator[tuple[int, Pmt, Pmt]]:
        """The symbol, key and value of each tag before symbol `end`. Its burst `took` so long."""
        while self._planned and self._planned[0].first_symbol < end:
            self._fix_time(self._planned.popleft(), took)
        while self._tags and self._tags[0][0] < end:
            yield self._tags.popleft()

    def _fix_time(self, planned: _Planned, took: float) -> None:
        pacer, burst = self._pacer, planned.burst
        if not self._clock.is_stepped:
            burst = pacer.hand_over(burst, took, self._clock.now())
        self.postponed += burst is not planned.burst
        self._tags += tags.of_burst(burst, pacer.layout, planned.first_symbol)
        if burst.start_ns is not None:
            start, rate = burst.start_ns / 1e9, pacer.timing.sample_rate
            self.air.note_burst(start, burst.n_symbols, rate)
            for slot in burst.slots:
                self.air.note_frame(slot, start, rate, planned.soundings if slot.schedule else [])
