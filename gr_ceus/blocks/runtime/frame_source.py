"""What the framer and the transmitter share: payloads and acknowledgements in, bursts out."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from threading import Event
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime import compilation, quiet
from gr_ceus.blocks.runtime.alarm import TICK
from gr_ceus.blocks.runtime.base import BUFFER_FRAMES, Reporting, enlarge_buffers
from gr_ceus.blocks.runtime.output import Output
from gr_ceus.mac.arq import segments
from gr_ceus.mac.ending import Ending
from gr_ceus.mac.framer import Frame, Framer, Transmission
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.mac.timing.pacer import Burst, LateSchedule
from gr_ceus.mac.timing.radio_faults import CAUSES, RadioFaults
from gr_ceus.messages import tags
from gr_ceus.messages.capsules import addresses
from gr_ceus.messages.pdu import Pmt
from gr_ceus.messages.radio import read_radio_event
from gr_ceus.messages.requests import write_request
from gr_ceus.metrics.air_use import AirUse
from gr_ceus.phy.tx.burst_writer import BurstWriter
from gr_ceus.phy.tx.frames import warm_up

_CLOCK_JITTER, _LOOK_EVERY, _RAREST_LOOK, _LONGEST_STAY = 0.05, 0.001, 0.008, 0.25  # seconds
_ONE_TURN = 0.0002  # seconds, in which another thread can wake and take the GIL
_MESSAGES_AT_ONCE, _LOOKS_AT_ONCE = 256, 8


class FrameSource(Reporting, gr.sync_block):
    """A block around the plain framer `mac`. Its outputs are those of `writer`.

    Counters:
        accepted: Payloads taken into a queue: the sum of `sent` and `queued`.
        sent: Payloads that have gone out once.
        queued: Payloads that wait for that.
        dropped: Payloads that found their queue full.
        repeated: Segments of payloads that ARQ retransmitted.
        given_up: Payloads that were still missing after all their retransmissions.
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
        air_filled_us: Microseconds of air that timed bursts have filled.
        air_passed_us: Microseconds of air since the first of them.
        estimate_age: Seconds from the served users' soundings to the middle of their data.
    """

    answer_ports: tuple[str, ...] = ("schedule", "report", "async_msgs")

    def __init__(
        self, mac: Framer, writer: BurstWriter, inputs: Sequence[str], outputs: Sequence[str]
    ) -> None:
        self.mac, self._writer = mac, writer
        self.layout, self.timing, self.queues = mac.layout, mac.config, mac.queues
        gr.sync_block.__init__(self, "ceus_framer", None, [writer.item] * mac.layout.n_tx)
        self.set_output_multiple(writer.items_per_symbol)
        self.open_ports(
            ["payload", "schedule", "report", "async_msgs", *inputs],
            ["backlog", "quality", "request", *outputs],
            ["accepted", "dropped", "frames", "schedules", "late_schedules", "timeouts"]
            + ["postponed", "foreign", *CAUSES],
        )
        self.set_blkd_input_timer_value(1)  # milliseconds between looks at the clock, while idle
        frame_items = mac.layout.frame_symbols * writer.items_per_symbol
        enlarge_buffers(self, BUFFER_FRAMES * frame_items, mac.layout.n_tx)
        self.watch: Callable[[Burst, list[Frame]], None] = lambda burst, frames: None
        """Is told of each burst as it is decided."""
        self.clock_followers: list[Any] = []
        """Blocks whose `set_clock` is called along with this one's."""
        self._clock: Callable[[], float] = time.time
        self._stepped = False
        self._clock_moved = 0.0, time.monotonic()  # to which reading, and when on the host
        self._tags: deque[tuple[int, Pmt, Pmt]] = deque()  # by the writer's count of symbols
        self._untagged: deque[tuple[int, Burst, list[int]]] = deque()  # as `_tag` takes them
        self._air = AirUse(mac.layout)
        self._is_radios_turn = False
        self._took = 0.0  # seconds, to decide on the newest burst
        self._output, self._written = Output(writer), Event()
        self._ending: Ending | None = None
        self._given_up = 0
        self._backlog: messages.Backlog | None = None  # still to be published
        self._faults = RadioFaults(mac.pacer)

    def advance(self) -> Iterable[object]:
        """Do what is due, and yield the news for `tell`."""
        raise NotImplementedError

    def start(self) -> bool:
        compilation.finish()
        warm_up(self.layout)
        segments.warm_up()
        # The buffers are new, also after lock() and unlock(), and what was in the old ones is gone.
        is_helped = self.timing.pipelined and not self._stepped and (os.cpu_count() or 1) > 1
        self._output = Output(self._writer, self._note_written if is_helped else None)
        self._tags.clear()
        self._untagged.clear()
        self._ending = None
        quiet.hold(self)
        return super().start()

    def stop(self) -> bool:
        self._output.close()
        quiet.release(self)
        return super().stop()

    def status(self) -> dict[str, Any]:
        totals = {
            name: sum(getattr(arq, name) for arq in self.queues)
            for name in ("sent", "repeated", "given_up")
        }
        totals["queued"] = self.counts["accepted"] - totals["sent"]
        return super().status() | totals | {"lead_time": self.timing.lead_time} | self._air.status()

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
        if self._stepped or not (self._air.filled_us and self.timing.lead_time):
            return False
        return self._clock is not time.time or any(f.port == "async_msgs" for f in self.feeds())

    def set_clock(self, clock: Callable[[], float], stepped: bool = False) -> None:
        """Time bursts and timeouts by `clock`, the radio's time in seconds, in place of the host's.

        Whoever owns a `stepped` clock moves it to the `deadline`, and calls `wake`.
        """
        self._clock, self._stepped = clock, stepped
        for block in self.clock_followers:
            block.set_clock(clock, stepped)

    def deadline(self) -> float | None:
        """When it must next act, if no message comes first."""
        return self.mac.pacer.deadline()

    def wake(self) -> None:
        """Have it look at the clock."""
        self.post_to_self("schedule", TICK)

    def on_payload(self, message: Pmt) -> None:
        try:
            self.mac.put(*messages.read_payload(message))
        except OverflowError as error:
            self.reject("payload", error, "dropped")
            self.intakes["payload"].gauge.note_surplus(time.monotonic())
            return
        self.counts["accepted"] += 1

    def spare(self, port: str, user: int | None, flood: list[Pmt]) -> list[Pmt]:
        if port == "payload" and user is not None and (room := self.queues.room(user)) > 0:
            return flood[:room]
        return super().spare(port, user, flood)

    def note_shed(self, port: str, count: int, counter: str = "shed") -> None:
        super().note_shed(port, count, "dropped" if port == "payload" else counter)

    def on_schedule(self, message: Pmt) -> None:
        if pmt.eq(message, TICK):
            if self._stepped:  # otherwise, work follows every message
                self._act()
                self._publish_backlog()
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
        event, now = read_radio_event(message), self._clock()
        for fault in event.faults:
            if cause := self._faults.note(fault, now if event.time is None else event.time, now):
                self.reject("radio", cause, fault)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        outputs = np.array([port.ctypes.data for port in output_items])
        return self._write(len(output_items[0]), lambda: outputs)

    def handle_general_work(self, n_items: int, available: Any, inputs: Any, outputs: Any) -> int:
        """Most calls find nothing to send, and need no arrays made for them."""
        if type(self).work is not FrameSource.work:
            return super().handle_general_work(n_items, available, inputs, outputs)
        return self._write(n_items, lambda: addresses(outputs))

    def _write(self, n_items: int, outputs: Callable[[], np.ndarray]) -> int:
        """Decide on a burst, read messages while the second core writes it, and hand it on."""
        queue, step = self._output, self._writer.items_per_symbol
        begun, stay_until = queue.given, time.monotonic() + _LONGEST_STAY
        if self._is_radios_turn:
            self._let_the_radio_run()
        while True:
            self._written.clear()
            # A timed burst must not wait while the next is decided on.
            is_free = queue.is_empty if self.timing.lead_time else not queue.is_waiting
            if is_free and not self._stepped:
                if self._ending and queue.is_empty and self._has_ended(self._ending):
                    self.publish_status()
                    return gr.WORK_DONE
                self._act()
            given = queue.give(n_items // step, outputs)
            self._publish_backlog()
            if given:
                break
            if time.monotonic() > stay_until or not self._wait_for_news():
                return 0  # GNU Radio calls again on a message, or after its idle timer
        while self._untagged and self._untagged[0][0] < queue.given:
            self._tag(*self._untagged.popleft(), self._took + queue.took)
        first = self.gateway.nitems_written(0)
        while self._tags and self._tags[0][0] < queue.given:
            symbol, *tag = self._tags.popleft()
            self.gateway.add_item_tag(0, first + (symbol - begun) * step, *tag)
        return (queue.given - begun) * step

    def _wait_for_news(self) -> bool:
        """False if there is no need to, as no radio holds samples of ours.

        GNU Radio holds a block that has given nothing until its reader's `work` returns, and a
        radio's blocks while its buffer is full. No frame would be built and no message read.
        """
        now, pacer = self._clock(), self.mac.pacer
        if self._stepped or pacer.busy_until(now) <= now:
            return False
        for _ in range(_LOOKS_AT_ONCE):
            has_news = self._read_messages()
            wait = (pacer.deadline() or math.inf) - self._clock()
            if has_news:
                if wait > 0 and pacer.is_resting:
                    continue
                break
            look = _LOOK_EVERY  # messages cannot wake it, and each look costs time
            if pacer.is_resting and self._output.is_empty:
                look = min(max(0.7 * wait, look), _RAREST_LOOK)
            if self._written.wait(wait if 0 < wait < look else look) or wait < look:
                break
        return True

    def _read_messages(self) -> bool:
        """Whether there were any."""
        handled = self.handled
        if not self.gateway.empty_p():
            for intake in self.intakes.values():
                intake.drain(_MESSAGES_AT_ONCE, until=self._written)  # the radio comes first
        return self.handled > handled

    def _note_written(self) -> None:
        self._written.set()
        self.wake()

    def _tag(self, first_symbol: int, planned: Burst, soundings: list[int], took: float) -> None:
        burst = planned if self._stepped else self.mac.pacer.hand_over(planned, took, self._clock())
        self.counts["postponed"] += burst is not planned
        self._tags += tags.of_burst(burst, self.layout, first_symbol)
        if burst.start_ns is not None:
            self._is_radios_turn = not self._stepped
            start, rate = burst.start_ns / 1e9, self.timing.sample_rate
            self._air.note_burst(start, burst.n_symbols, rate)
            for slot in burst.slots:
                self._air.note_frame(slot, start, rate, soundings if slot.schedule else [])

    def _let_the_radio_run(self) -> None:
        """With both cores busy, the thread that takes a burst on would wait for milliseconds."""
        self._is_radios_turn = False
        time.sleep(_ONE_TURN)

    def _take_in(self, port: str, message: Pmt) -> None:
        if self._is_radios_turn:
            self._let_the_radio_run()
        super()._take_in(port, message)

    def inputs_ended(self) -> None:
        self._ending = Ending(self.mac, time.monotonic())

    def _has_ended(self, ending: Ending) -> bool:
        if ending.is_stuck(time.monotonic()):
            left = sum(map(len, self.queues))
            cause = f"its sources have ended, and {left:,} found no way to their users"
            self.reject("payload", cause, count=0)
            self.queues.abandon()
        return ending.is_done

    def read_clock(self) -> float:
        """A clock that only the samples move would never reach a timeout, so the host's does."""
        now, host = self._clock(), time.monotonic()
        if self._stepped:
            return now
        if now < self._clock_moved[0] - _CLOCK_JITTER:
            self.mac.pacer.forget_times()
        if now != self._clock_moved[0]:
            self._clock_moved = now, host
        elif host - self._clock_moved[1] > self.timing.timeout:
            self._clock_moved = now, host
            self.mac.pacer.expire()
        return now

    def _act(self) -> None:
        began = time.monotonic()
        for event in self.advance():
            self.tell(event)
            if isinstance(event, Transmission):
                self._took = time.monotonic() - began

    def tell(self, event: object) -> None:
        """Pass one piece of news on to the ports, the counters and the log."""
        match event:
            case messages.Backlog():
                self._backlog = event
            case Request():
                self._publish_backlog()
                self.publish("request", write_request(event))
            case Transmission(burst, frames):
                self._note_burst(burst, frames)
            case Exception():
                is_late = isinstance(event, LateSchedule)
                self.reject("schedule", event, "late_schedules" if is_late else "rejected")

    def _publish_backlog(self) -> None:
        """After a burst's writing has begun, which would else wait for the sources' answers."""
        if backlog := self._backlog:
            self._backlog = None
            self.publish("backlog", messages.write_backlog(backlog))

    def soundings_behind(self, schedule: messages.Schedule) -> list[int | None]:
        return [schedule.frame]

    def _note_burst(self, burst: Burst, frames: list[Frame]) -> None:
        if (given_up := sum(arq.given_up for arq in self.queues)) > self._given_up:
            self._given_up = given_up
            self.warn(f"{given_up:,} payloads given up so far, after all their retransmissions")
        if burst.after_timeout:
            self.reject("schedule", self._faults.explain_timeout(), "timeouts")
        schedule, first = burst.slots[0].schedule, self._writer.added - burst.n_symbols
        soundings = self.soundings_behind(schedule) if schedule else []
        self._untagged.append((first, burst, [each for each in soundings if each is not None]))
        self.counts["frames"] += len(frames)
        self.counts["schedules"] = self.mac.pacer.schedules
        self.watch(burst, frames)
        self.publish_status()
