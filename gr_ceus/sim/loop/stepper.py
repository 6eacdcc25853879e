"""Runs a loopback on air time alone, so that the host's speed changes nothing but the wait."""

import heapq
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

from gr_ceus.blocks import receiver, transmitter
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.mac.framer import Frame
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.metrics.run import RunMetrics
from gr_ceus.phy.grid import FRAME_NUMBERS
from gr_ceus.sim.air.process import SimulatorProcess
from gr_ceus.sim.loop.backhaul import Backhaul, Subject

_MOST_LOOKS = 600_000  # two minutes or more, not counting any time for which it was stopped


class _Feedback(NamedTuple):
    due: float
    subject: Subject
    burst: int  # how many must have been received first


class Stepper:
    """Moves the clock from one event to the next, and lets the flowgraph come to rest at each.

    The simulator and the receivers run on meanwhile. They are waited for only when something that
    they may have said falls due.
    """

    def __init__(
        self,
        *,
        station: transmitter,
        beside_station: Sequence[Reporting],
        simulator: SimulatorProcess,
        receivers: Sequence[receiver],
        backhaul: Backhaul,
        metrics: RunMetrics,
        arrivals: Reporting,
        feedback_delay: float,
        published: bool,
    ) -> None:
        self.now = 0.0
        self._framer, self._scheduler = station.framer, station.scheduler
        self._talkers = [station.framer, *beside_station]
        self._simulator, self._receivers = simulator, receivers
        self._backhaul, self._metrics, self._arrivals = backhaul, metrics, arrivals
        self._feedback_delay = feedback_delay
        self._feedback: list[_Feedback] = []
        self._sent = self._carried = 0
        self._estimates_in_each = len(receivers) * published
        self._estimates_by_burst: deque[int] = deque()
        self._estimates_owed = 0
        self._framer.set_clock(lambda: self.now, stepped=True)
        self._framer.watch = self._note_burst

    def step(self) -> None:
        """Do all that is due now, and move on to the next time that anything is."""
        while self._feedback and self._feedback[0].due <= self.now:
            self._deliver(heapq.heappop(self._feedback))
        sent = self._sent
        self._framer.wake()
        self._settle()
        if self._sent == sent:
            due = self._feedback[0].due if self._feedback else math.inf
            deadlines = [block.deadline() for block in (self._scheduler, self._framer)]
            self.now = max(self.now, min([due, *(each for each in deadlines if each is not None)]))

    def finish(self) -> None:
        """Let all that has been sent be received and reported."""
        while self._feedback:
            self._deliver(heapq.heappop(self._feedback))

    def _note_burst(self, burst: Burst, frames: list[Frame]) -> None:
        layout, timing = self._framer.layout, self._framer.timing
        symbol = layout.symbol_len / timing.sample_rate
        start = (burst.start_ns or 0) / 1e9
        self._sent += 1
        for slot in burst.slots:
            begins = start + slot.first_symbol * symbol
            for is_report, said, n_symbols in [
                (False, slot.sounding, layout.ndp_symbols),
                (True, slot.schedule, layout.frame_symbols),
            ]:
                if said:
                    due = begins + n_symbols * symbol + self._feedback_delay
                    subject = slot.frame % FRAME_NUMBERS, is_report
                    heapq.heappush(self._feedback, _Feedback(due, subject, self._sent))
        soundings = sum(slot.sounding for slot in burst.slots)
        self._estimates_by_burst.append(soundings * self._estimates_in_each)
        self._metrics.add_burst(start, burst, frames)

    def _deliver(self, feedback: _Feedback) -> None:
        # With the next burst too, since its samples may push out the last of this one's.
        self._receive(min(feedback.burst + 1, self._sent))
        self._backhaul.release(feedback.subject)
        self._settle()

    def _receive(self, n_bursts: int) -> None:
        if self._carried >= n_bursts:
            return
        while self._carried < n_bursts:
            items = self._simulator.next_burst()["items"]
            self._carried += 1
            self._estimates_owed += self._estimates_by_burst.popleft()
        parts = [(each.estimator, each.decoder) for each in self._receivers]
        for pair, n_items in zip(parts, items, strict=True):
            for part in pair:
                self._wait_for(lambda: part.nitems_read(0) >= n_items)  # noqa: B023
        said = sum(ear.published["csi"] + decoder.published["report"] for ear, decoder in parts)
        delivered = sum(decoder.published["payload"] for _, decoder in parts)
        counts = self._backhaul.counts
        self._wait_for(
            lambda: (
                counts["measured"] >= said
                and counts["published"] >= self._estimates_owed
                and self._arrivals.handled >= delivered
            )
        )

    def _settle(self) -> None:
        def is_at_rest() -> bool:
            # In this order, since a block counts a message as handled after it has answered it.
            handled = sum(block.handled for block in self._talkers)
            sent = sum(block.messages_sent() for block in [*self._talkers, self._backhaul])
            return handled == sent

        self._wait_for(is_at_rest)

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        looks = count()
        while not condition():
            if next(looks) > _MOST_LOOKS:
                raise OSError("the run stands still; does another program pull from its ports?")
            if (code := self._simulator.process.poll()) is not None:
                raise OSError(f"the channel simulator ended in mid-run (exit status {code})")
            time.sleep(0.0002)
