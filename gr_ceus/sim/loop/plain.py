"""The closed loop of plain objects, in one thread and without GNU Radio."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from typing import Any

import numpy as np

from gr_ceus.host import quiet
from gr_ceus.host.throttled import Throttled
from gr_ceus.mac.arq.reports import Report
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.framer import Transmission
from gr_ceus.mac.queues.backlog import Backlog
from gr_ceus.mac.scheduler import journal
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.mac.scheduler.scheduler import Decision
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.mac.transmitter import Transmitter
from gr_ceus.mac.user import Delivery, Trouble, User
from gr_ceus.phy.grid import FRAME_NUMBERS
from gr_ceus.phy.tx.clipping import ClipWatch
from gr_ceus.recording import Rated
from gr_ceus.recording.batches import Batches
from gr_ceus.recording.layout import Record
from gr_ceus.sim.air.propagation import SLICE, Air, keep_freed_memory
from gr_ceus.sim.loop.backhaul import Feedback
from gr_ceus.sim.loop.closed_loop import ClosedLoop
from gr_ceus.sim.loop.setup import Setup
from gr_ceus.sim.traffic import Arrival, check_payload
from gr_ceus.wire.feedback import read_feedback, serialize_feedback

_NO_MARKS = np.zeros(0, int)

log = logging.getLogger(__name__)


class PlainLoop(ClosedLoop):
    """Feedback travels as the bytes that the blocks would send, so it passes the same checks."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, Transmitter(**setup.transmitter))
        self.air = Air(setup.fading, setup.air, setup.channel.seed)
        self.users = [
            User(user=user, n_rx=n_rx, **setup.receiver)
            for user, n_rx in enumerate(self.air.antennas)
        ]
        self.recording: Batches | None = None
        """Takes the scheduler's journal, and each stream's quality."""
        self._counts: Counter[str] = Counter()
        self._rule_fault: Exception | None = None
        self._clipping, self._named = ClipWatch(), ""
        self.warn = self.station.scheduler.warn = Throttled(log.warning)
        self.station.writer.note_clipping = self._note_clipping

    @contextmanager
    def running(self) -> Iterator[None]:
        keep_freed_memory()
        quiet.hold(self)
        try:
            with self.recording or nullcontext():
                yield
        finally:
            quiet.release(self)

    def status(self) -> Counter[str]:
        return self._counts

    @property
    def rule_fault(self) -> Exception | None:
        return self._rule_fault

    def _record(self, record: Record) -> None:
        if self.recording:
            self.recording.add(record)

    # The base station

    def act(self) -> None:
        now, backlog = self.stepper.now, None
        for event in self.station.advance(lambda: now, lambda: now):
            match event:
                case Backlog():
                    backlog = event
                case Request():
                    self._record(journal.Requested(now, event))
                case Decision():
                    self._rule_fault = self._rule_fault or event.fault
                    if self.setup.link.min_rates and (trouble := self.station.scheduler.trouble):
                        self._name(trouble)
                    if self.recording:
                        self._record(self.station.scheduler.journal_entry(event))
                case Transmission(burst, frames):
                    self._counts["timeouts"] += burst.after_timeout
                    self.note_burst(burst, frames)
                    self.transmit(burst, self.station.take_samples())
                case Exception():
                    self.warn(f"schedule: {event}")
        for arrival in self.traffic.top_up(backlog, now) if backlog else ():
            self.offer(arrival)

    def _name(self, trouble: str) -> None:
        if trouble != self._named:
            self._named = trouble
            log.warning(trouble)

    def offer_arrivals(self) -> None:
        for arrival in self.traffic.due(self.stepper.now):
            self.offer(arrival)

    def offer(self, arrival: Arrival, **keys: Any) -> None:
        self.metrics.add_offer(arrival)
        for payload in arrival.payloads:
            try:
                self.station.framer.put(arrival.user, payload, **keys, now=arrival.time)
                self._counts["accepted"] += 1
            except OverflowError as error:
                self._counts["dropped"] += 1
                self.warn(f"payload: {error}")

    def feed_back(self, feedback: list[Feedback]) -> None:
        now = self.stepper.now
        for each in feedback:
            try:
                qualities = self.station.hear(said := read_feedback(each.message), now)
            except ValueError as error:
                self.warn(f"feedback: {error}")
                continue
            if isinstance(said, Estimate):
                self._record(journal.Taken(now, said))
            for quality in qualities:
                self.metrics.add_quality(quality)
                self._record(Rated(now, quality))

    def _note_clipping(self, clipped: int, buffers: np.ndarray, n_items: int) -> None:
        self._counts["clipped"] += clipped
        if excess := self._clipping.note(clipped, buffers, n_items):
            self.warn(f"{excess}: lower level_db")

    # The air

    def transmit(self, burst: Burst, samples: np.ndarray) -> None:
        """Silence until the burst's time, and then its `samples`, (tx, sample)."""
        gap = self.air.sample_at(burst.start_ns or 0) - self.air.clock
        self._play(np.broadcast_to(np.complex64(0), (gap, self.air.n_tx)))
        self.air.begin_burst()
        symbol_len = self.setup.layout.symbol_len
        soundings = {x.first_symbol * symbol_len: x.frame for x in burst.slots if x.sounding}
        for start, end in pairwise(sorted({0, *soundings, samples.shape[1]})):
            if start in soundings:
                self._sound(soundings[start] % FRAME_NUMBERS)
            self._play(samples.T[start:end])

    def _sound(self, frame: int) -> None:
        if self.setup.block_fading:
            self.air.redraw()
        if self.setup.link.estimates == "simulator":
            for estimate in self.air.reports(frame):
                self.backhaul.substitute(serialize_feedback(estimate))

    def _play(self, samples: np.ndarray) -> None:
        for start in range(0, len(samples), SLICE):
            heard = self.air.carry(samples[start : start + SLICE], _NO_MARKS)
            for user, (y, _) in enumerate(heard):
                self.receive(user, y.T)

    # The users

    def receive(self, user: int, samples: np.ndarray) -> None:
        time = self.air.clock / self.setup.air.sample_rate
        for event in self.users[user].receive(samples, time):
            match event:
                case Estimate() | Report():
                    self.backhaul.hold(serialize_feedback(event))
                case Delivery(frame, payloads):
                    for _, payload in payloads:
                        self.deliver(user, payload, frame)
                case Trouble(cause):
                    self.warn(f"user {user}: {cause}")

    def deliver(self, user: int, payload: bytes, frame: int) -> None:
        check_payload(user, payload)
        self.metrics.add_arrival(user, payload, frame)

    def await_users(self, n_bursts: int) -> None:
        """They have answered each burst by the time that `transmit` returns."""
