"""The framer block."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_ceus import limits, messages
from gr_ceus.blocks.alarm import TICK
from gr_ceus.blocks.base import BUFFER_FRAMES, Reporting, enlarge_buffers
from gr_ceus.blocks.burst_writer import BurstWriter
from gr_ceus.core.arguments import real_number, whole_number
from gr_ceus.link.format import FrameFormat
from gr_ceus.link.frames import warm_up
from gr_ceus.messages.capsules import addresses
from gr_ceus.messages.pdu import Pmt
from gr_ceus.messages.radio import read_radio_event
from gr_ceus.messages.requests import write_request
from gr_ceus.station import compilation
from gr_ceus.station.back_to_back import BackToBack
from gr_ceus.station.ending import Ending
from gr_ceus.station.pacing import MAX_LEAD_TIME, Burst, InRounds, LateSchedule, Request, Timing
from gr_ceus.station.radio_faults import CAUSES, RadioFaults
from gr_ceus.station.sender import RETRIES, Frame, Sender

_DONE = -1
_CLOCK_JITTER = 0.05  # seconds


class framer(Reporting, gr.sync_block):
    """Queues payloads for each user and turns schedules into frames, on `n_tx` streams of FFT bins.

    Inputs: `payload`, `schedule`, `report` (from receivers), `async_msgs` (from a UHD sink).
    Outputs: `backlog`, `quality`, `request` (for the scheduler), `status`.

    It works in rounds: each schedule yields one burst, `data_frames` frames of data and then a
    sounding. If `pipelined`, frames leave back to back, each with a sounding and the newest
    schedule, up to `in_flight` frames past the last sounding answered (0: as the lead time needs).
    Either way it sounds again if no answer comes in `timeout` seconds.

    What reports show to be missing is sent again, up to `retries` times. Bursts are tagged for UHD,
    `lead_time` seconds ahead of the clock. After `max_schedules`, if not zero, it falls silent.
    """

    answer_ports: tuple[str, ...] = ("schedule", "report", "async_msgs")
    _INPUTS: tuple[str, ...] = ("payload", "schedule", "report", "async_msgs")
    _OUTPUTS: tuple[str, ...] = ("backlog", "quality", "request")

    def __init__(
        self,
        n_tx: int = 8,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
        data_frames: int = 4,
        sounding: bool = True,
        timeout: float = 0.5,
        queue_length: int = 256,
        margin_db: float = 1.5,
        sample_rate: float = 5e6,
        lead_time: float = 0.02,
        max_schedules: int = 0,
        pipelined: bool = False,
        retries: int = RETRIES,
        in_flight: int = 0,
    ) -> None:
        self.layout = layout = FrameFormat(n_tx, fft_len, cp_len, data_symbols)
        self.timing = Timing(
            data_frames=data_frames,
            sounding=sounding,
            timeout=timeout,
            sample_rate=sample_rate,
            lead_time=lead_time,
            max_schedules=max_schedules,
            in_flight=in_flight,
        )
        self.sender = Sender(
            (BackToBack if pipelined else InRounds)(layout, self.timing),
            queue_length=whole_number(queue_length, "queue_length", 1, limits.MAX_QUEUE_LENGTH),
            margin_db=real_number(margin_db, "margin_db", -50, 50),
            retries=whole_number(retries, "retries", 0, 1000),
        )
        self.queues = self.sender.queues
        self._writer = writer = self._make_writer()
        gr.sync_block.__init__(self, "ceus_framer", None, [writer.item] * layout.n_tx)
        self.set_output_multiple(writer.items_per_symbol)
        self.open_ports(
            self._INPUTS,
            self._OUTPUTS,
            ["accepted", "dropped", "frames", "schedules", "late_schedules", "timeouts", *CAUSES],
        )
        # Milliseconds between looks at the clock, while idle.
        self.set_blkd_input_timer_value(1 if pipelined else 10)
        frame_items = layout.frame_symbols * writer.items_per_symbol
        enlarge_buffers(self, BUFFER_FRAMES * frame_items, layout.n_tx)
        self.watch: Callable[[Burst, list[Frame]], None] = lambda burst, frames: None
        """Is told of each burst as it is decided."""
        self.clock_followers: list[Any] = []
        """Blocks whose `set_clock` is called along with this one's."""
        self.has_news = False
        """Whether a schedule has come since it last acted."""
        self._clock: Callable[[], float] = time.time
        self._stepped = False
        self._clock_moved = 0.0, time.monotonic()  # to which reading, and when on the host
        self._backlog_changed = True
        self._ending: Ending | None = None
        self._given_up = 0
        self._faults = RadioFaults(self.sender.pacer)
        self._ready: set[int] = set()

    def _make_writer(self) -> BurstWriter:
        return BurstWriter(self.layout)

    def start(self) -> bool:
        compilation.finish()
        warm_up(self.layout)
        # The buffers are new, also after lock() and unlock(), and what was in the old ones is gone.
        self._writer.clear()
        self._ending = None
        self.sender.pacer.restart(asks=self.is_heard("request"))
        return super().start()

    def status(self) -> dict[str, Any]:
        totals = {
            name: sum(getattr(outbox, name) for outbox in self.queues)
            for name in ("sent", "repeated", "given_up")
        }
        totals["queued"] = self.counts["accepted"] - totals["sent"]
        return super().status() | totals | {"lead_time": self.timing.lead_time}

    def set_margin_db(self, margin_db: float) -> None:
        with self.changing_settings():
            self.sender.rates.margin_db = real_number(margin_db, "margin_db", -50, 50)

    def set_sample_rate(self, sample_rate: float) -> None:
        with self.changing_settings():
            self.timing.sample_rate = real_number(sample_rate, "sample_rate", 1)

    def set_lead_time(self, lead_time: float) -> None:
        with self.changing_settings():
            self.timing.lead_time = real_number(lead_time, "lead_time", 0, MAX_LEAD_TIME)

    def set_clock(self, clock: Callable[[], float], stepped: bool = False) -> None:
        """Time bursts and timeouts by `clock`, the radio's time in seconds, in place of the host's.

        Whoever owns a `stepped` clock moves it to the `deadline`, and calls `wake`.
        """
        self._clock, self._stepped = clock, stepped
        for block in self.clock_followers:
            block.set_clock(clock, stepped)

    def deadline(self) -> float | None:
        return self.sender.pacer.deadline()

    def wake(self) -> None:
        self.post_to_self("schedule", TICK)

    def on_payload(self, message: Pmt) -> None:
        try:
            waiting = self.queues.put(*messages.read_payload(message))
        except OverflowError as error:
            self.reject("payload", error, "dropped")
            self.intakes["payload"].gauge.note_surplus(time.monotonic())
            return
        self.counts["accepted"] += 1
        self._backlog_changed |= waiting == 1

    def spare(self, port: str, user: int | None, flood: list[Pmt]) -> list[Pmt]:
        if port == "payload" and user is not None and (room := self.queues.room(user)) > 0:
            return flood[:room]
        return super().spare(port, user, flood)

    def note_shed(self, port: str, count: int, counter: str = "shed") -> None:
        super().note_shed(port, count, "dropped" if port == "payload" else counter)

    def on_schedule(self, message: Pmt) -> None:
        if pmt.eq(message, TICK):
            self._advance(self._clock())
        else:
            self.take_schedule(messages.read_schedule(message))

    def take_schedule(self, schedule: messages.Schedule) -> None:
        try:
            self.sender.offer(schedule)
        except LateSchedule as error:
            self.reject("schedule", error, "late_schedules")
            return
        self.has_news = True

    def on_report(self, message: Pmt) -> None:
        qualities = self.sender.hear(messages.read_report(message))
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
        if type(self).work is not framer.work:
            return super().handle_general_work(n_items, available, inputs, outputs)
        return self._write(n_items, lambda: addresses(outputs))

    def _write(self, n_items: int, outputs: Callable[[], np.ndarray]) -> int:
        if not self._stepped and self._writer.is_empty:
            if self._ending and self._has_ended(self._ending):
                self.publish_status()
                return _DONE
            self._look_for_work()
        if self._writer.is_empty:
            return 0  # GNU Radio calls again on a message, or after its idle timer
        return self._writer.write(
            outputs(), n_items, self.gateway.nitems_written(0), self.gateway.add_item_tag
        )

    def _look_for_work(self) -> None:
        self._advance(now := self._read_clock())
        if self.sender.pacer.may_ask(now):
            self._advance(now)  # the next schedule is then made while this frame is built

    def inputs_ended(self) -> None:
        self._ending = Ending(self.sender, time.monotonic())

    def _has_ended(self, ending: Ending) -> bool:
        if ending.is_stuck(time.monotonic()):
            left = sum(map(len, self.queues))
            cause = f"its sources have ended, and {left:,} found no way to their users"
            self.reject("payload", cause, count=0)
            self.queues.abandon()
        return ending.is_done

    def _read_clock(self) -> float:
        """A clock that only the samples move would never reach a timeout, so the host's does."""
        now, host = self._clock(), time.monotonic()
        if now < self._clock_moved[0] - _CLOCK_JITTER:
            self.sender.pacer.forget_times()
        if now != self._clock_moved[0]:
            self._clock_moved = now, host
        elif host - self._clock_moved[1] > self.timing.timeout:
            self._clock_moved = now, host
            self.sender.pacer.expire()
        return now

    def _advance(self, now: float) -> None:
        pacer, self.has_news = self.sender.pacer, False
        asked, due = pacer.request, self.sender.poll(now)
        ready = {outbox.user for outbox in self.queues if outbox.has_data}
        if due or self._backlog_changed or ready != self._ready:
            self._backlog_changed, self._ready = False, ready
            queues = self.queues
            self._announce(messages.Backlog(queues.backlog(), queues.sent, queues.length, ready))
        if pacer.request and pacer.request is not asked:
            self._ask(pacer.request)
        if not due:
            return
        burst, frames = due
        if (given_up := sum(outbox.given_up for outbox in self.queues)) > self._given_up:
            self._given_up = given_up
            self.warn(f"{given_up:,} payloads given up so far, after all their retries")
        if burst.after_timeout:
            self.reject("schedule", self._faults.explain_timeout(), "timeouts")
        self._writer.add(burst, frames)
        self.counts["frames"] += len(frames)
        self.counts["schedules"] = pacer.schedules
        self.watch(burst, frames)
        self.publish_status()

    def _announce(self, backlog: messages.Backlog) -> None:
        self.publish("backlog", messages.write_backlog(backlog))

    def _ask(self, request: Request) -> None:
        self.publish("request", write_request(request))
