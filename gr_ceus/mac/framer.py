"""The framer: payloads, schedules and acknowledgements in, bursts of frames out."""

import secrets
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

from gr_ceus.mac.arq.queues import Backlog, PayloadQueues
from gr_ceus.mac.arq.reports import Quality, Report
from gr_ceus.mac.arq.return_path import ReturnPath
from gr_ceus.mac.cell import Station
from gr_ceus.mac.config import FramerConfig
from gr_ceus.mac.link_adaptation import LinkAdaptation, mean_bias_db
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.mac.timing.back_to_back import BackToBack
from gr_ceus.mac.timing.in_rounds import InRounds
from gr_ceus.mac.timing.pacer import Burst, Slot
from gr_ceus.phy.fec import codec
from gr_ceus.phy.fec.mcs import equivalent_sinr_db, mcs_name
from gr_ceus.phy.grid import FRAME_NUMBERS, MAX_USER_ID, FrameFormat
from gr_ceus.phy.header import SESSIONS, Header
from gr_ceus.phy.tx.burst_writer import BurstWriter, FrameContents

_REMEMBERED_FRAMES = 1024
_PATIENCE = 24  # bursts
_MOST_SINR_DB = 400  # up or down. No receiver measures more.


class Frame(NamedTuple):
    """One frame as the MAC has filled it. `contents` are whole code blocks."""

    slot: Slot
    header: Header
    contents: list[bytes]  # of each stream
    payload_bytes: int


class Transmission(NamedTuple):
    """A burst that has been decided on, with its frames filled from the queues."""

    burst: Burst
    frames: list[Frame]


class _Sent(NamedTuple):
    """What is remembered of a frame until its acknowledgements come."""

    header: Header
    predicted_db: list[float]  # of each stream
    at: float


def _placed(frame: Frame) -> tuple[int, FrameContents]:
    precoder = frame.slot.schedule.precoder if frame.slot.schedule else None
    return frame.slot.first_symbol, FrameContents(frame.header, frame.contents, precoder)


class Framer:
    """Joins timing, ARQ and link adaptation. Times are seconds on the caller's clock.

    Each burst that it decides on is also added to `writer`, if there is one.
    """

    def __init__(
        self, layout: FrameFormat, config: FramerConfig, writer: BurstWriter | None = None
    ) -> None:
        self.layout, self.config, self._writer = layout, config, writer
        self.pacer = (BackToBack if config.pipelined else InRounds)(layout, config)
        self.queues = PayloadQueues(config.queue_length, config.retries)
        self.link_adaptation = LinkAdaptation(config)
        self.session = secrets.randbelow(SESSIONS)
        """Tells receivers that the numbering has begun anew. Fix it where a run must repeat."""
        self._ready: set[int] | None = None  # as last announced; None if the backlog has news
        self._history: OrderedDict[int, _Sent] = OrderedDict()
        self.return_path = ReturnPath()
        self._lag: dict[int, float] = {}  # frames by which each user's reports trail the estimates
        self._timed_out = 0  # the frames before this one are too old for a report to be awaited
        self._expired_before = 0

    def put(self, user: int, payload: bytes) -> None:
        """Queue a payload. Raises `OverflowError` if there is no room."""
        if self.queues.put(user, payload) == 1:
            self._ready = None

    def offer(self, schedule: Schedule) -> None:
        """Take a schedule. Raises `ValueError` if it does not fit the frame, or comes too late."""
        layout = self.layout
        n_subcarriers, n_tx, n_streams = schedule.precoder.shape
        if n_tx != layout.n_tx or n_streams > n_tx:
            raise ValueError(
                f"it maps {n_streams} streams to {n_tx} antennas, but n_tx is {layout.n_tx}"
            )
        layout.check_subcarriers(n_subcarriers, "its")
        if max(schedule.stream_users.tolist(), default=0) > MAX_USER_ID:
            raise ValueError(f"a frame's header holds user ids up to {MAX_USER_ID}")
        self.pacer.offer(schedule)

    def poll(self, now: float) -> Iterator[Backlog | Request | Transmission]:
        """Do what is due, and yield the news: the backlog, a request for a schedule, a burst."""
        self._expire(now)
        pacer, queues, asked = self.pacer, self.queues, self.pacer.request
        due = self._fill_burst(burst, now) if (burst := pacer.poll(now)) else None
        if (ready := {arq.user for arq in queues if arq.has_data}) != self._ready or due:
            self._ready = ready
            yield Backlog(queues.backlog(), queues.sent, queues.length, ready, self.session)
        if pacer.request and pacer.request is not asked:
            yield pacer.request
        if due:
            if self._writer:
                self._writer.add(due.burst.n_symbols, map(_placed, due.frames))
            yield due

    def _fill_burst(self, burst: Burst, now: float) -> Transmission:
        users: tuple[int, ...] = ()
        mcs, predicted_db, keep = [], [], False
        if schedule := burst.slots[0].schedule:
            users, sinr = tuple(schedule.stream_users.tolist()), schedule.stream_sinr.T
            if sinr.shape[1] == self.layout.fft_len:
                sinr = sinr[:, self.layout.subcarriers + self.layout.fft_len // 2]
            has_answers = schedule.frame is not None
            if (keep := self.return_path.keeps(has_answers)) and users:
                self.return_path.note_burst(burst.slots[0].frame, self._patience)
            # Whoever answers soundings will most likely acknowledge too.
            is_repaired = keep and (has_answers or self.return_path.is_heard)
            can_retransmit = (
                is_repaired and self.config.retries > 0 and self.pacer.has_time_to_retransmit
            )
            mcs = self.link_adaptation.choose(users, sinr, can_retransmit)
            predicted_db = equivalent_sinr_db(sinr)
        frames = []
        for slot in burst.slots:
            streams = (users, tuple(mcs)) if slot.schedule else ((), ())
            header = Header(
                slot.frame % FRAME_NUMBERS,
                slot.sounding,
                *streams,
                self.session,
                cell_id=self.config.cell_id,
            )
            if slot.schedule:
                self._history[slot.frame] = _Sent(header, predicted_db, self.pacer.busy_until(now))
                if len(self._history) > _REMEMBERED_FRAMES:
                    self._history.popitem(last=False)
            frames.append(self._fill(slot, header, keep))
        return Transmission(burst, frames)

    @property
    def _patience(self) -> int:
        """More bursts than any one dropout can cost, as a user who is silent is soon not served."""
        if not self.config.sounding:
            return 1  # nothing shows whether users are there, so `timeout` alone decides
        return _PATIENCE + 2 * self.pacer.window * self.config.pipelined

    def _fill(self, slot: Slot, header: Header, keep: bool) -> Frame:
        contents, payload_bytes = [], 0
        for user, mcs in zip(header.users, header.mcs, strict=True):
            content, carried = b"", 0
            if mcs is not None:
                coder, arq = codec(mcs, self.layout.data_elements), self.queues[user]
                content, carried = arq.fill(slot.frame, coder.block_bytes, keep, coder.n_blocks)
            contents.append(content)
            payload_bytes += carried
        return Frame(slot, header, contents, payload_bytes)

    def _expire(self, now: float) -> None:
        """A report is overdue once far later soundings are answered; with none, by the clock."""
        pacer = self.pacer
        while not self.config.sounding and self._timed_out < pacer.next_frame:
            sent = self._history.get(self._timed_out)
            if sent and now < sent.at + self.config.timeout:
                break
            self._timed_out += 1
        overdue = pacer.answered - pacer.window if self.config.sounding else self._timed_out
        overdue = max(overdue, pacer.next_frame - _REMEMBERED_FRAMES)
        if overdue == self._expired_before:
            return
        self._expired_before = overdue
        is_absent = self.return_path.gives_up(overdue)
        for arq in self.queues:
            arq.expire(overdue - round(self._lag.get(arq.user, 0)), self.return_path.is_heard)
            if is_absent:
                arq.stop_awaiting()

    def hear(self, report: Report) -> Iterator[Quality]:
        """Take an acknowledgement, and return each stream's measured SINR beside the predicted."""
        user, frame, heard = report.user, self.pacer.unwrapped(report.frame), report.acknowledgement
        answered = report.station._replace(session=heard.session) if heard else report.station
        Station(self.config.cell_id, self.session).check(user, answered)
        sent = self._history.get(frame)
        own = sent.header.streams_of(user) if sent else []
        if not (sent and own) or own != report.streams.tolist():
            raise ValueError(f"user {user} had no such streams in a recent frame {report.frame}")
        measured_db = report.sinr_db.tolist()
        if len(measured_db) != len(own) or not all(abs(x) <= _MOST_SINR_DB for x in measured_db):
            raise ValueError(
                f"user {user} reports an SINR of {measured_db!s:.60} dB; "
                f"it must be one for each stream, within ±{_MOST_SINR_DB}"
            )
        mcs_indices = [sent.header.mcs[stream] for stream in own]
        bler = float(report.damaged)
        if heard:
            self.return_path.note_acknowledgement()
            lag = min(self.pacer.answered - frame, _REMEMBERED_FRAMES)
            self._lag[user] = max(1.25 * lag, 0.99 * self._lag.get(user, 0))
            self.queues[user].acknowledge(frame, heard)
            elements = self.layout.data_elements
            n_blocks = sum(codec(mcs, elements).n_blocks for mcs in mcs_indices if mcs is not None)
            bler = min(len(heard.failed) / max(n_blocks, 1), 1.0)
        predicted_db = [sent.predicted_db[stream] for stream in own]
        self.link_adaptation.report(
            user, mean_bias_db(predicted_db, measured_db), bler, report.interfered
        )
        streams = zip(own, map(mcs_name, mcs_indices), predicted_db, measured_db, strict=True)
        return (Quality(user, report.frame, *stream) for stream in streams)
