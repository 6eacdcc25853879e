"""The framer: payloads, schedules and acknowledgements in, bursts of frames out."""

import math
import secrets
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gr_ceus.mac.arq.reports import Quality, Report
from gr_ceus.mac.arq.return_path import ReturnPath
from gr_ceus.mac.cell import Station
from gr_ceus.mac.config import FramerConfig
from gr_ceus.mac.frame_filler import REMEMBERED_FRAMES, Frame, FrameFiller, Terms
from gr_ceus.mac.queues.backlog import Backlog, Load
from gr_ceus.mac.queues.codel import Managed
from gr_ceus.mac.queues.flows import PLAIN, FlowKey
from gr_ceus.mac.queues.payload_queues import PayloadQueues
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.mac.timing.back_to_back import BackToBack
from gr_ceus.mac.timing.in_rounds import InRounds
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.phy.grid import FRAME_NUMBERS, MAX_USER_ID, FrameFormat
from gr_ceus.phy.header import SESSIONS, Header
from gr_ceus.phy.tx.burst_writer import BurstWriter, FrameContents
from gr_ceus.settings import limits
from gr_ceus.settings.checks import real_number, whole_number

_PATIENCE = 24  # bursts
_PERIOD_GAIN, _LONGEST_PERIOD = 0.1, 10  # the second in lengths of the burst


class Transmission(NamedTuple):
    """A burst that has been decided on, with its frames filled from the queues."""

    burst: Burst
    frames: list[Frame]


def _placed(frame: Frame) -> tuple[int, FrameContents]:
    precoder = frame.slot.schedule.precoder if frame.slot.schedule else None
    contents = FrameContents(frame.header, frame.contents, precoder, frame.unbeamed)
    return frame.slot.first_symbol, contents


class Framer:
    """Joins timing, the queues and ARQ. Times are seconds on the caller's clock.

    Each burst that it decides on is also added to `writer`, if there is one.
    """

    def __init__(
        self, layout: FrameFormat, config: FramerConfig, writer: BurstWriter | None = None
    ) -> None:
        self.layout, self.config, self._writer = layout, config, writer
        self.pacer = (BackToBack if config.pipelined else InRounds)(layout, config)
        self.queues = PayloadQueues(config.queue_length, config.retries, config.queue_bytes)
        self.return_path = ReturnPath()
        self.session = secrets.randbelow(SESSIONS)
        """Tells receivers that the numbering has begun anew. Fix it where a run must repeat."""
        self.tells_load = True
        """Whether each backlog has the `load`, for a scheduler that cannot ask for it."""
        self._filler = FrameFiller(layout, config, self.queues)
        self._now: float | None = None  # of the last poll
        self._owes_backlog = True
        self._air_time = self._period = 0.0  # seconds: of all samples, and between two schedules
        self._last_start = -math.inf
        self._lag: dict[int, float] = {}  # frames by which each user's reports trail the estimates
        self._timeouts: deque[tuple[float, int]] = deque(maxlen=REMEMBERED_FRAMES)  # with a frame
        self._timed_out = self._expired_before = 0  # frames

    def put(
        self,
        user: int,
        payload: bytes,
        priority: int = 0,
        flow: int = 0,
        lifetime: float | None = None,
        now: float | None = None,
        codel: bool = False,
        codel_mark: Any = b"",
    ) -> None:
        """Queue a payload. Raises `OverflowError` if there is no room.

        Its `lifetime` counts from `now`, or else from the last poll. With `codel` it may be dropped
        to keep its flow's queue short, or have its first bytes replaced by a `codel_mark`.
        """
        if now is not None:
            self.queues.now = now
        if not (priority or flow or codel) and lifetime is None:
            self.queues.put(user, payload)
            return
        priority = whole_number(priority, "'priority'", 0, limits.MAX_PRIORITY)
        if codel not in (False, True):
            raise ValueError(f"'codel' must be true or false; got {codel!r:.40}")
        key = FlowKey(priority, whole_number(flow, "'flow'", -(2**63), 2**64 - 1), bool(codel))
        deadline = math.inf
        if codel or lifetime is not None:
            if (now := self._now if now is None else now) is None:
                raise ValueError("before the first poll, a payload with a lifetime needs `now`")
            if lifetime is not None:
                deadline = now + real_number(lifetime, "'lifetime'", 0)
            if codel:
                payload = Managed.of(payload, now, bytes(memoryview(codel_mark)))
        self.queues.put(user, payload, PLAIN if key == PLAIN else key, deadline)

    def offer(self, schedule: Schedule) -> None:
        """Take a schedule. Raises `ValueError` if it does not fit the frame, or comes too late."""
        layout = self.layout
        n_subcarriers, n_tx, n_streams = schedule.precoder.shape
        if n_tx != layout.n_tx or n_streams > n_tx:
            raise ValueError(
                f"it maps {n_streams} streams to {n_tx} antennas, but n_tx is {layout.n_tx}"
            )
        layout.check_subcarriers(n_subcarriers, "its")
        if max([0, *schedule.stream_users.tolist(), *schedule.unbeamed_sinr]) > MAX_USER_ID:
            raise ValueError(f"a frame's header holds user ids up to {MAX_USER_ID}")
        self.pacer.offer(schedule)

    def load(self, users: Iterable[int]) -> Load:
        """What these users have to send, and what the next schedule can carry."""
        self._owes_backlog |= self.queues.refresh()
        n_frames = 1 if self.config.pipelined else self.config.data_frames
        usual = n_frames * self.layout.frame_len / self.config.sample_rate
        return self._filler.load(users, n_frames, self._period or usual)

    def poll(self, now: float) -> Iterator[Backlog | Request | Transmission]:
        """Do what is due, and yield the news: the backlog, a request for a schedule, a burst."""
        pacer, asked, self._now = self.pacer, self.pacer.request, now
        self.queues.expire(now)
        self._expire_frames(now)
        due = self._fill_burst(burst, now) if (burst := pacer.poll(now)) else None
        request = pacer.request if pacer.request is not asked else None
        self._owes_backlog |= self.queues.refresh() or bool(due)
        if self.tells_load and (request or not pacer.asks):  # a schedule may come of it
            self._owes_backlog |= self.queues.has_news
        if self._owes_backlog:
            yield self._backlog()
        if request:
            yield request
        if due:
            if self._writer:
                self._writer.add(due.burst.n_symbols, map(_placed, due.frames))
            yield due

    def _backlog(self) -> Backlog:
        backlog = self.queues.report()
        load = self.load(backlog.has_data) if self.tells_load else None
        self._owes_backlog = False
        air_time = None if self.config.lead_time else self._air_time
        return backlog._replace(session=self.session, load=load, air_time=air_time)

    def _fill_burst(self, burst: Burst, now: float) -> Transmission:
        config, first = self.config, burst.slots[0]
        keep = is_repaired = False
        if schedule := first.schedule:
            has_answers = schedule.frame is not None
            keep = self.return_path.keeps(has_answers)
            if keep and (len(schedule.stream_users) or schedule.unbeamed_sinr):
                self.return_path.note_burst(first.frame, self._patience)
            # Whoever answers soundings will most likely acknowledge too.
            is_repaired = keep and (has_answers or self.return_path.is_heard)
        can_retransmit = is_repaired and config.retries > 0 and self.pacer.has_time_to_retransmit
        headers = [
            Header(
                x.frame % FRAME_NUMBERS, x.sounding, session=self.session, cell_id=config.cell_id
            )
            for x in burst.slots
        ]
        frames = list(self._filler.fill(burst.slots, headers, Terms(keep, can_retransmit, now)))
        self._timeouts.append((self.pacer.busy_until(now) + config.timeout, self.pacer.next_frame))
        self._note_air(burst)
        return Transmission(burst._replace(slots=[frame.slot for frame in frames]), frames)

    def _note_air(self, burst: Burst) -> None:
        length = burst.n_symbols * self.layout.symbol_len / self.config.sample_rate
        start = self._air_time if burst.start_ns is None else burst.start_ns / 1e9
        if length <= (period := start - self._last_start) * 1.01 < _LONGEST_PERIOD * length:
            self._period += (period - self._period) * (_PERIOD_GAIN if self._period else 1)
        self._last_start, self._air_time = start, self._air_time + length

    @property
    def _patience(self) -> int:
        """More bursts than any one dropout can cost, as a user who is silent is soon not served."""
        if not self.config.sounding:
            return 1  # nothing shows whether users are there, so `timeout` alone decides
        return _PATIENCE + 2 * self.pacer.window * self.config.pipelined

    def _expire_frames(self, now: float) -> None:
        """A report is overdue once far later soundings are answered; with none, by the clock."""
        pacer = self.pacer
        while self._timeouts and self._timeouts[0][0] <= now:
            self._timed_out = self._timeouts.popleft()[1]
        overdue = pacer.answered - pacer.window if self.config.sounding else self._timed_out
        overdue = max(overdue, pacer.next_frame - REMEMBERED_FRAMES)
        if overdue == self._expired_before:
            return
        self._expired_before, is_absent = overdue, self.return_path.gives_up(overdue)
        for user in self.queues.awaiting:
            before = overdue - round(self._lag.get(user, 0))
            if self.queues.peek(user).has_flights_before(before):
                self.queues[user].expire(before, repeat=self.return_path.is_heard)
            if is_absent:
                self.queues[user].stop_awaiting()

    def hear(self, report: Report) -> Iterator[Quality]:
        """Take an acknowledgement, and return each stream's measured SINR beside the predicted."""
        user, frame, heard = report.user, self.pacer.unwrapped(report.frame), report.acknowledgement
        answered = report.station._replace(session=heard.session) if heard else report.station
        Station(self.config.cell_id, self.session).check(user, answered)
        qualities = self._filler.settle(frame, report)
        if heard:
            self.return_path.note_acknowledgement()
            lag = min(self.pacer.answered - frame, REMEMBERED_FRAMES)
            self._lag[user] = max(1.25 * lag, 0.99 * self._lag.get(user, 0))
        return qualities
