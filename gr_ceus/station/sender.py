"""The base station's protocol: payloads, schedules and reports in, bursts of frames out."""

import secrets
from collections import OrderedDict
from typing import NamedTuple

from gr_ceus.link.equalizer import equivalent_sinr_db
from gr_ceus.link.fec import MCS_TABLE, codec
from gr_ceus.link.format import FRAME_NUMBERS, MAX_USER_ID
from gr_ceus.link.header import SESSIONS, Header
from gr_ceus.station.pacing import Burst, Pacer, Slot
from gr_ceus.station.queues import PayloadQueues
from gr_ceus.station.rates import RateControl, mean_shortfall_db
from gr_ceus.station.reports import Quality, Report
from gr_ceus.station.schedules import Schedule

RETRIES = 8
_REMEMBERED_FRAMES = 1024


class Frame(NamedTuple):
    slot: Slot
    header: Header
    contents: list[bytes]  # of each stream
    payload_bytes: int


class _Sent(NamedTuple):
    header: Header
    predicted_db: list[float]  # of each stream
    at: float


class Sender:
    def __init__(self, pacer: Pacer, *, queue_length: int, margin_db: float, retries: int) -> None:
        self.pacer, self.layout = pacer, pacer.layout
        self.queues = PayloadQueues(queue_length, retries)
        self.rates = RateControl(margin_db)
        self.session = secrets.randbelow(SESSIONS)
        """Tells receivers that the numbering has begun anew. Fix it where a run must repeat."""
        self._retries = retries
        self._history: OrderedDict[int, _Sent] = OrderedDict()
        self._hears_reports: bool | None = None  # None until one has come, or is overdue
        self._lag: dict[int, float] = {}  # frames by which each user's reports trail the estimates
        self._timed_out = 0  # the frames before this one are too old for a report to be awaited
        self._expired_before = 0

    def offer(self, schedule: Schedule) -> None:
        layout = self.layout
        n_subcarriers, n_tx, n_streams = schedule.precoder.shape
        if n_tx != layout.n_tx or n_streams > n_tx:
            raise ValueError(
                f"it maps {n_streams} streams to {n_tx} antennas, but n_tx is {layout.n_tx}"
            )
        if n_subcarriers > len(layout.subcarriers) and n_subcarriers != layout.fft_len:
            raise ValueError(
                f"its {n_subcarriers} subcarriers do not fit fft_len = {layout.fft_len}"
            )
        if max(schedule.stream_users.tolist(), default=0) > MAX_USER_ID:
            raise ValueError(f"a frame's header holds user ids up to {MAX_USER_ID}")
        self.pacer.offer(schedule)

    def poll(self, now: float) -> tuple[Burst, list[Frame]] | None:
        """The burst that is due, if any, with its frames filled from the queues."""
        self._expire(now)
        if not (burst := self.pacer.poll(now)):
            return None
        users: tuple[int, ...] = ()
        mcs, predicted_db, keep = [], [], False
        if schedule := burst.slots[0].schedule:
            users, sinr = tuple(schedule.stream_users.tolist()), schedule.stream_sinr.T
            if sinr.shape[1] == self.layout.fft_len:
                sinr = sinr[:, self.layout.subcarriers + self.layout.fft_len // 2]
            # Whoever answers soundings will most likely report too.
            keep = (
                schedule.frame is not None if self._hears_reports is None else self._hears_reports
            )
            repeats = keep and self._retries > 0 and self.pacer.has_time_to_repeat
            mcs = self.rates.choose(users, sinr, repeats)
            predicted_db = equivalent_sinr_db(sinr).tolist()
        frames = []
        for slot in burst.slots:
            streams = (users, tuple(mcs)) if slot.schedule else ((), ())
            header = Header(slot.frame % FRAME_NUMBERS, slot.sounding, *streams, self.session)
            if slot.schedule:
                self._history[slot.frame] = _Sent(header, predicted_db, self.pacer.busy_until(now))
                if len(self._history) > _REMEMBERED_FRAMES:
                    self._history.popitem(last=False)
            frames.append(self._fill(slot, header, keep))
        return burst, frames

    def _fill(self, slot: Slot, header: Header, keep: bool) -> Frame:
        contents, payload_bytes = [], 0
        for user, mcs in zip(header.users, header.mcs, strict=True):
            content, carried = b"", 0
            if mcs is not None:
                coder, outbox = codec(mcs, self.layout.data_cells), self.queues[user]
                content, carried = outbox.fill(slot.frame, coder.block_bytes, keep, coder.n_blocks)
            contents.append(content)
            payload_bytes += carried
        return Frame(slot, header, contents, payload_bytes)

    def _expire(self, now: float) -> None:
        """A report is overdue once far later soundings are answered; with none, by the clock."""
        pacer = self.pacer
        while not pacer.timing.sounding and self._timed_out < pacer.next_frame:
            sent = self._history.get(self._timed_out)
            if sent and now < sent.at + pacer.timing.timeout:
                break
            self._timed_out += 1
        overdue = pacer.answered - pacer.window if pacer.timing.sounding else self._timed_out
        overdue = max(overdue, pacer.next_frame - _REMEMBERED_FRAMES)
        if overdue == self._expired_before:
            return
        self._expired_before = overdue
        for outbox in self.queues:
            before = overdue - round(self._lag.get(outbox.user, 0))
            if outbox.expire(before, repeat=bool(self._hears_reports)):
                self._hears_reports = bool(self._hears_reports)

    def hear(self, report: Report) -> list[Quality]:
        user, frame, heard = report.user, self.pacer.unwrapped(report.frame), report.acknowledgement
        if heard and heard.session != self.session:
            raise ValueError(f"user {user} reports on the frames of an earlier base station")
        sent = self._history.get(frame)
        own = sent.header.streams_of(user) if sent else []
        if not (sent and own) or own != report.streams.tolist():
            raise ValueError(f"user {user} had no such streams in a recent frame {report.frame}")
        codings = [sent.header.mcs[stream] for stream in own]
        failed_share = float(report.damaged)
        if heard:
            self._hears_reports = True
            lag = min(self.pacer.answered - frame, _REMEMBERED_FRAMES)
            self._lag[user] = max(1.25 * lag, 0.99 * self._lag.get(user, 0))
            self.queues[user].acknowledge(frame, heard)
            cells = self.layout.data_cells
            n_blocks = sum(codec(mcs, cells).n_blocks for mcs in codings if mcs is not None)
            failed_share = min(len(heard.failed) / max(n_blocks, 1), 1.0)
        predicted_db = [sent.predicted_db[stream] for stream in own]
        measured_db = report.sinr_db.tolist()
        self.rates.report(user, mean_shortfall_db(predicted_db, measured_db), failed_share)
        names = ["none" if mcs is None else MCS_TABLE[mcs].name for mcs in codings]
        streams = zip(own, names, predicted_db, measured_db, strict=True)
        return [Quality(user, report.frame, *stream) for stream in streams]
