"""The framer block."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_ceus import limits, messages
from gr_ceus.blocks.base import BUFFER_FRAMES, Reporting, enlarge_buffers, guarded
from gr_ceus.core.arguments import real_number, whole_number
from gr_ceus.link import coding
from gr_ceus.link.adaptation import RateControl, equivalent_sinr_db
from gr_ceus.link.format import MAX_USER_ID, FrameFormat
from gr_ceus.link.frames import FrameBuilder
from gr_ceus.link.header import FRAME_NUMBERS, Header
from gr_ceus.link.segments import PayloadQueues
from gr_ceus.messages import Schedule, tags
from gr_ceus.messages.pdu import Pmt

_REMEMBERED_FRAMES = 1024
_Frame = tuple[Header, list[bytes]]  # and the bytes of each stream


class framer(Reporting, gr.sync_block):
    """Queues payloads for each user and turns schedules into frames, on `n_tx` streams of FFT bins.

    Inputs: `payload`, `schedule`, `report` (from receivers).
    Outputs: `backlog`, `quality`, `status`.

    Each schedule yields one burst: `data_frames` frames of data, then a sounding frame. The framer
    then waits for the next schedule, and sounds again if none comes in `timeout` seconds. Bursts
    are tagged for UHD, `lead_time` seconds ahead of the clock. After `max_schedules`, if not
    zero, it falls silent.
    """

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
    ) -> None:
        self.layout = layout = FrameFormat(n_tx, fft_len, cp_len, data_symbols)
        gr.sync_block.__init__(
            self, "ceus_framer", None, [(np.complex64, layout.fft_len)] * layout.n_tx
        )
        self.open_ports(
            ["payload", "schedule", "report"],
            ["backlog", "quality"],
            ["accepted", "dropped", "frames", "schedules", "late_schedules", "timeouts"],
        )
        self.set_output_multiple(layout.frame_symbols)
        self.set_blkd_input_timer_value(20)  # ms between looks at the timeout, while idle
        enlarge_buffers(self, BUFFER_FRAMES * layout.frame_symbols, layout.n_tx)
        self.queues = PayloadQueues(
            whole_number(queue_length, "queue_length", 1, limits.MAX_QUEUE_LENGTH)
        )
        self._rates = RateControl(real_number(margin_db, "margin_db", -50, 50))
        self._data_frames = whole_number(data_frames, "data_frames", 1, 256)
        self._sounding = bool(sounding)
        self._timeout = real_number(timeout, "timeout", 1e-3)
        self._sample_rate = real_number(sample_rate, "sample_rate", 1)
        self._lead_time = real_number(lead_time, "lead_time", 0, 60)
        self._max_schedules = whole_number(max_schedules, "max_schedules", 0)
        self._builder = FrameBuilder(layout)
        self._next: tuple[Schedule, Pmt] | None = None
        self._burst: Iterator[_Frame] = iter(())
        self._history: deque[tuple[Header, np.ndarray]] = deque(maxlen=_REMEMBERED_FRAMES)
        self._last_sounding: int | None = None
        self._sound_again_at = 0.0
        self._frame_start = 0
        self._clock = time.time
        self._on_air_until_ns = 0
        self._backlog_changed = True

    def start(self) -> bool:
        coding.warm_up()
        if not self.nitems_written(0):  # new buffers: what was left of a burst is gone
            self._burst, self._last_sounding, self._sound_again_at = iter(()), None, 0.0
        return super().start()

    def status(self) -> dict[str, Any]:
        sent = sum(self.queues.sent.values())
        return super().status() | {"sent": sent, "queued": self.counts["accepted"] - sent}

    def set_margin_db(self, margin_db: float) -> None:
        with self.changing_settings():
            self._rates.margin_db = real_number(margin_db, "margin_db", -50, 50)

    def set_clock(self, clock: Callable[[], float]) -> None:
        """Time the bursts by `clock`, the radio's time in seconds, in place of the host's."""
        self._clock = clock

    def set_sample_rate(self, sample_rate: float) -> None:
        with self.changing_settings():
            self._sample_rate = real_number(sample_rate, "sample_rate", 1)

    @guarded
    def on_payload(self, message: Pmt) -> None:
        try:
            waiting = self.queues.put(*messages.read_payload(message))
        except OverflowError as error:
            self.reject("payload", error, "dropped")
            return
        self.counts["accepted"] += 1
        self._backlog_changed |= waiting == 1

    @guarded
    def on_schedule(self, message: Pmt) -> None:
        schedule, layout = messages.read_schedule(message), self.layout
        n_subcarriers, n_tx, n_streams = schedule.precoder.shape
        if n_tx != layout.n_tx or n_streams > n_tx:
            raise ValueError(
                f"it maps {n_streams} streams to {n_tx} antennas, but n_tx is {layout.n_tx}"
            )
        if n_subcarriers > len(layout.subcarriers) and n_subcarriers != layout.fft_len:
            raise ValueError(
                f"its {n_subcarriers} subcarriers do not fit fft_len = {layout.fft_len}"
            )
        if (schedule.stream_users > MAX_USER_ID).any():
            raise ValueError(f"a frame's header holds user ids up to {MAX_USER_ID}")
        if self._sounding and schedule.frame not in (None, self._last_sounding):
            self.reject(
                "schedule", "it answers an earlier sounding; raise timeout", "late_schedules"
            )
            return
        self._next = schedule, message

    @guarded
    def on_report(self, message: Pmt) -> None:
        report = messages.read_report(message)
        recent = (sent for sent in reversed(self._history) if sent[0].frame == report.frame)
        header, predicted_db = next(recent, (Header(report.frame, False), np.zeros(0)))
        own = header.streams_of(report.user)
        if not own or own != list(report.streams):
            raise ValueError(
                f"user {report.user} had no such streams in a recent frame {report.frame}"
            )
        predicted_db = predicted_db[own]
        self._rates.report(
            report.user, float(np.mean(predicted_db - report.sinr_db)), report.damaged
        )
        for stream, predicted, measured in zip(
            report.streams, predicted_db, report.sinr_db, strict=True
        ):
            mcs = header.mcs[stream]
            quality = {
                "user": report.user,
                "frame": report.frame,
                "stream": stream,
                "mcs": "none" if mcs is None else coding.MCS_TABLE[mcs].name,
                "predicted_sinr_db": predicted,
                "measured_sinr_db": measured,
            }
            self.publish("quality", messages.write_dict(quality))

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._backlog_changed:
            self._publish_backlog()
        done, length = 0, self.layout.frame_symbols
        while done + length <= len(output_items[0]):
            self._frame_start = self.nitems_written(0) + done
            if (frame := next(self._burst, None)) is None:
                self._burst = self._next_burst()
                if (frame := next(self._burst, None)) is None:
                    break  # GNU Radio calls again on a message, or after its idle timer
            self._builder.build(*frame, [output[done : done + length] for output in output_items])
            self.counts["frames"] += 1
            done += length
        return done

    def _next_burst(self) -> Iterator[_Frame]:
        """The frames that are due now, each filled and tagged only as it is about to go out."""
        if 0 < self._max_schedules <= self.counts["schedules"]:
            return
        must_sound = self._sounding and self._last_sounding is None
        if self._next and not must_sound:
            (schedule, message), self._next = self._next, None
            self.counts["schedules"] += 1
            self._begin_burst(self._data_frames + self._sounding)
            yield from self._frames_of(schedule, message)
        elif self._sounding and time.monotonic() >= self._sound_again_at:
            if not must_sound:
                self.reject(
                    "schedule",
                    f"none came within {self._timeout:g} s of a sounding; "
                    "check the receivers, addresses and vector lengths",
                    "timeouts",
                )
            self._begin_burst(1)
        else:
            return
        self._publish_backlog()
        self.publish_status()
        if self._sounding:
            self._tag(0, tags.UNPRECODED, pmt.PMT_T)
            yield Header(self.counts["frames"] % FRAME_NUMBERS, True), []
            air_time = (self._data_frames + 1) * self.layout.frame_len / self._sample_rate
            self._sound_again_at = time.monotonic() + self._lead_time + air_time + self._timeout

    def _frames_of(self, schedule: Schedule, message: Pmt) -> Iterator[_Frame]:
        users, sinr = tuple(schedule.stream_users.tolist()), schedule.stream_sinr
        if len(sinr) == self.layout.fft_len:
            sinr = sinr[self.layout.subcarriers + self.layout.fft_len // 2]
        mcs = tuple(self._rates.choose(user, sinr[:, s]) for s, user in enumerate(users))
        rooms = [self._builder.capacity(each) for each in mcs]
        predicted_db = equivalent_sinr_db(sinr.T)
        for _ in range(self._data_frames):
            header = Header(self.counts["frames"] % FRAME_NUMBERS, False, users, mcs)
            self._history.append((header, predicted_db))
            self._tag(0, tags.UNPRECODED, pmt.PMT_T)
            self._tag(self.layout.body_start, tags.SCHEDULE, message)
            yield header, [self.queues.take(*each) for each in zip(users, rooms, strict=True)]

    def _begin_burst(self, n_frames: int) -> None:
        self._last_sounding = (self.counts["frames"] + n_frames - 1) % FRAME_NUMBERS
        n_samples = n_frames * self.layout.frame_len
        self._tag(0, tags.BURST_LENGTH, pmt.from_long(n_samples))
        if self._lead_time:
            start = max(round((self._clock() + self._lead_time) * 1e9), self._on_air_until_ns)
            self._on_air_until_ns = start + round(
                (n_samples + self.layout.symbol_len) * 1e9 / self._sample_rate
            )
            self._tag(0, tags.TX_TIME, tags.write_time(start))

    def _tag(self, symbol: int, key: Pmt, value: Pmt) -> None:
        self.add_item_tag(0, self._frame_start + symbol, key, value)

    def _publish_backlog(self) -> None:
        self._backlog_changed = False
        backlog = messages.Backlog(self.queues.backlog(), self.queues.sent, self.queues.length)
        self.publish("backlog", messages.write_backlog(backlog))
