"""What the framer and the transmitter share: their messages, counters and `set_` methods."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pmt

from gr_ceus import messages
from gr_ceus.blocks.runtime.alarm import TICK
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.blocks.runtime.burst_tags import BurstTags
from gr_ceus.blocks.runtime.station_clock import StationClock
from gr_ceus.mac.frame_filler import Frame
from gr_ceus.mac.framer import Framer, Transmission
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.mac.timing.pacer import Burst, LateSchedule
from gr_ceus.mac.timing.radio_faults import CAUSES, RadioFaults
from gr_ceus.messages.link import PayloadReader, peek_flow
from gr_ceus.messages.pdu import Pmt, grouped
from gr_ceus.messages.radio import read_radio_event
from gr_ceus.messages.requests import write_request


class FramerPorts(Reporting):
    """A mixin around the plain framer `mac`, for a block that has `on_wake`.

    Counters:
        accepted: Payloads taken into a queue and not dropped from it: `sent` and `queued` together.
        sent: Payloads that have gone out once.
        queued: Payloads that wait for that.
        dropped: Payloads that found their queue full, and those of the next two kinds.
        outlived: Payloads whose lifetime ended in their queue.
        codel_dropped: Payloads that were dropped to keep their flow's queue short.
        codel_marked: Those that were marked for that, and sent.
        repeated: Segments of payloads that ARQ retransmitted.
        given_up: Payloads that were still missing after all their retransmissions.
        unconfirmed: Payloads that were sent once and let go, on a link where nobody acknowledges.
        frames: Those built, with data or without.
        schedules: Those that a frame has used.
        late_schedules: Those that came after their frame had gone.
        timeouts: Soundings that nobody answered in time.
        foreign: Feedback that answered another base station.
        postponed: Bursts that were moved a little, as they would have been late.
        late_bursts: Bursts that the radio dropped as late.
        underflows: Bursts that ran out of samples in the radio.
        packets_lost: Packets that were lost on the way to the radio.
        lead_time: The one in force, in seconds.
        frame_time: Seconds from one timed frame to the next, in the pipeline.
        air_filled_us: Microseconds of air that timed bursts have filled.
        air_passed_us: Microseconds of air since the first of them.
        estimate_age: Seconds from the served users' soundings to the middle of their data.
    """

    answer_ports: tuple[str, ...] = ("schedule", "report", "async_msgs")

    on_wake: Callable[[], None]

    def attach(self, mac: Framer, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.mac, self.layout, self.timing, self.queues = mac, mac.layout, mac.config, mac.queues
        self.open_ports(
            ["payload", "schedule", "report", "async_msgs", *inputs],
            ["backlog", "quality", "request", *outputs],
            ["accepted", "dropped", "frames", "schedules", "late_schedules", "timeouts"]
            + ["foreign", *CAUSES],
        )
        self.clock = StationClock(mac.pacer)
        self.clock_followers: list[Any] = []
        """Blocks whose `set_clock` is called along with this one's."""
        self.watch: Callable[[Burst, list[Frame]], None] = lambda burst, frames: None
        """Is told of each burst as it is decided."""
        self._burst_tags, self._faults = BurstTags(mac.pacer, self.clock), RadioFaults(mac.pacer)
        self._backlog: messages.Backlog | None = None  # still to be published
        self._payloads = PayloadReader()
        self._given_up = self._outlived = 0
        self._has_named_absence = False

    def status(self) -> dict[str, Any]:
        totals = dict(self.queues.totals)
        from_queues = totals["outlived"] + totals["codel_dropped"]
        totals["accepted"] = self.counts["accepted"] - from_queues
        totals["dropped"] = self.counts["dropped"] + from_queues
        totals["queued"] = totals["accepted"] - totals["sent"]
        timing = {
            "lead_time": self.timing.lead_time,
            "frame_time": None,
            "postponed": self._burst_tags.postponed,
        }
        if self.timing.pipelined and self.timing.lead_time:
            period = self.layout.frame_len + self.layout.gap_len
            timing["frame_time"] = period / self.timing.sample_rate
        return super().status() | totals | timing | self._burst_tags.air.status()

    # Settings

    def _change(self, **changes: float) -> None:
        with self.changing_settings():
            self.mac.config.change(**changes)

    def set_margin_db(self, margin_db: float) -> None:
        """Change the SINR margin."""
        self._change(margin_db=margin_db)

    def set_sample_rate(self, sample_rate: float) -> None:
        """Time bursts for another sample rate."""
        self._change(sample_rate=sample_rate)

    def set_lead_time(self, lead_time: float) -> None:
        """Change the lead time, in seconds. It returns to this after late bursts."""
        with self.changing_settings():
            if lead_time == 0 and self._has_timed_a_radio():
                raise ValueError(
                    "a lead time of 0 leaves bursts untimed, and a running USRP would then drop "
                    "them all as late; give it before the start"
                )
            self.timing.change(lead_time=lead_time)
            self.mac.pacer.lead.wanted = self.timing.lead_time

    def _has_timed_a_radio(self) -> bool:
        if self.clock.is_stepped or not (self._burst_tags.air.filled_us and self.timing.lead_time):
            return False
        return not self.clock.is_the_hosts or any(f.port == "async_msgs" for f in self.feeds())

    def set_clock(self, clock: Callable[[], float], stepped: bool = False) -> None:
        """Time bursts and timeouts by `clock`, the radio's time in seconds, in place of the host's.

        Whoever owns a `stepped` clock moves it to the `deadline`, and calls `wake`.
        """
        self.clock.now, self.clock.is_stepped = clock, stepped
        for block in self.clock_followers:
            block.set_clock(clock, stepped)

    def deadline(self) -> float | None:
        """When it must next act, if no message comes first."""
        return self.mac.pacer.deadline()

    def wake(self) -> None:
        """Have it look at the clock."""
        self.post_to_self("schedule", TICK)

    # Inputs

    def on_payload(self, message: Pmt) -> None:
        self.on_batch_of_payload([message])

    def on_batch_of_payload(self, batch: list[Pmt]) -> None:
        for user, keys, payloads in self._payloads.runs(batch, partial(self.refuse, "payload")):
            if not keys and self.queues.put_all(user, payloads):
                self.counts["accepted"] += len(payloads)
                continue
            for payload in payloads:
                self._put(user, payload, keys)

    def _put(self, user: int, payload: bytes, keys: dict[str, Any]) -> None:
        try:
            self.mac.put(user, payload, **keys, now=self.clock.now() if keys else None)
            self.counts["accepted"] += 1
        except OverflowError as error:
            self.reject("payload", error, "dropped")
            self.intakes["payload"].gauge.note_surplus(time.monotonic())
        except Exception as error:
            self.refuse("payload", error)

    def spare(self, port: str, user: int | None, flood: list[Pmt]) -> list[Pmt]:
        if port == "payload" and user is not None:
            flows = grouped(flood, peek_flow)
            plain = flows.pop(None, [])
            keyed = [each for flow in sorted(flows.values(), key=len) for each in flow]
            if kept := plain[: max(self.queues.room(user), 0)] + keyed[: self.queues.length]:
                return kept
        return super().spare(port, user, flood)

    def note_shed(self, port: str, count: int, counter: str = "shed") -> None:
        super().note_shed(port, count, "dropped" if port == "payload" else counter)

    def on_schedule(self, message: Pmt) -> None:
        if pmt.eq(message, TICK):
            self.on_wake()
            return
        try:
            self.offer(messages.read_schedule(message))
        except LateSchedule as error:
            self.tell(error)

    def offer(self, schedule: messages.Schedule) -> None:
        self.mac.offer(schedule)

    def on_report(self, message: Pmt) -> None:
        qualities = self.mac.hear(messages.read_report(message))
        if self.is_heard("quality"):
            for quality in qualities:
                self.publish("quality", messages.write_dict(quality._asdict()))

    def on_async_msgs(self, message: Pmt) -> None:
        event, now = read_radio_event(message), self.clock.now()
        for fault in event.faults:
            if cause := self._faults.note(fault, now if event.time is None else event.time, now):
                self.reject("radio", cause, fault)

    # Outputs

    def tell(self, event: object) -> None:
        """Pass one piece of news on to the ports, the counters and the log."""
        match event:
            case messages.Backlog():
                self._backlog = event
            case Request():
                self.publish_backlog()
                self.publish("request", write_request(event))
            case Transmission(burst, frames):
                self._note_burst(burst, frames)
            case Exception():
                is_late = isinstance(event, LateSchedule)
                self.reject("schedule", event, "late_schedules" if is_late else "rejected")

    def publish_backlog(self) -> None:
        """After a burst's writing has begun, which would else wait for the sources' answers."""
        if backlog := self._backlog:
            self._backlog = None
            self.publish("backlog", messages.write_backlog(backlog))

    def _note_burst(self, burst: Burst, frames: list[Frame]) -> None:
        if (given_up := self.queues.totals["given_up"]) > self._given_up:
            self._given_up = given_up
            self.warn(f"{given_up:,} payloads given up so far, after all their retransmissions")
        if (outlived := self.queues.totals["outlived"]) > self._outlived:
            self._outlived = outlived
            self.reject("payload", f"{outlived:,} so far have outlived their lifetime", count=0)
        if self.mac.return_path.is_absent and not self._has_named_absence:
            self._has_named_absence = True
            self.warn("no user acknowledges, so each payload is sent once, and losses go unseen")
        if burst.after_timeout:
            self.reject("schedule", self._faults.explain_timeout(), "timeouts")
        self.counts["frames"] += len(frames)
        self.counts["schedules"] = self.mac.pacer.schedules
        self.watch(burst, frames)
        self.publish_status()
