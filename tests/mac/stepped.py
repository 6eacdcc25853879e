"""The protocol on a clock that the test moves, with code blocks in place of samples."""

import heapq
from collections import defaultdict
from itertools import count

import numpy as np

from gr_ceus.mac.arq.receiver import ArqReceiver
from gr_ceus.mac.arq.reports import Acknowledgement, Report
from gr_ceus.mac.config import FramerConfig, SchedulerConfig
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.framer import Framer, Transmission
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.mac.scheduler.scheduler import Scheduler
from gr_ceus.mac.timing.pacer import LateSchedule
from gr_ceus.phy.fec import codec
from gr_ceus.phy.fec.mcs import equivalent_sinr_db
from gr_ceus.phy.grid import FrameFormat

LAYOUT = FrameFormat(4)
FRAME = (LAYOUT.frame_symbols + 1) * LAYOUT.symbol_len / 5e6
STEP = 2.5e-4


def never(*_):
    return False


class Link:
    """Users on orthogonal channels at 20 dB. Each fault is a function of user and frame number."""

    def __init__(self, n_users=2, pipelined=True, retries=8, expected=None, **timing):
        timing = {"lead_time": 0.01, "timeout": 0.05} | timing
        config = FramerConfig(queue_length=50_000, pipelined=pipelined, retries=retries, **timing)
        self.framer = Framer(LAYOUT, config)
        self.pacer = self.framer.pacer
        self.pacer.restart(asks=pipelined)
        settings = SchedulerConfig(
            mode="trigger" if pipelined else "round",
            round_size=expected or n_users,
            round_timeout=0.02,
            predict=False,
        )
        self.scheduling = Scheduler(4, settings)
        self.users = [ArqReceiver(user) for user in range(n_users)]
        self.identities = [0] * n_users
        self.delays = [0.002] * n_users
        self.deaf = self.block_fails = self.report_lost = never
        self.now, self.bursts, self.built_at, self.late = 0.0, [], [], 0
        self.got, self.arrivals = defaultdict(list), []
        self._events, self._order = [], count()

    def send(self, user, payloads):
        for payload in payloads:
            self.framer.queues.put(user, payload)

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            while self._events and self._events[0][0] <= self.now:
                _, _, action, arguments = heapq.heappop(self._events)
                action(*arguments)
            for _ in range(2):
                self._schedule()
                for event in self.framer.poll(self.now):
                    if isinstance(event, Request):
                        self.scheduling.request(event)
                    elif isinstance(event, Transmission):
                        self._transmit(*event)
            self.now += STEP
        return self

    def _at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def _schedule(self):
        if (deadline := self.scheduling.deadline(self.now)) is None or deadline > self.now:
            return
        self.scheduling.has_data = {each.user for each in self.framer.queues if each.has_data}
        try:
            self.framer.offer(self.scheduling.schedule(self.now).schedule)
        except LateSchedule:
            self.late += 1

    def _transmit(self, burst, frames):
        self.bursts.append(burst)
        self.built_at.append(self.now)
        symbol = LAYOUT.symbol_len / 5e6
        for frame in frames:
            start = burst.start_ns / 1e9 + frame.slot.first_symbol * symbol
            for user in range(len(self.users)):
                if self.deaf(user, frame.slot.frame):
                    continue
                if frame.slot.sounding:
                    time = start + LAYOUT.ndp_symbols * symbol + self.delays[user]
                    self._at(time, self._estimate, user, frame.header.frame)
                if user in frame.header.users:
                    self._at(start + LAYOUT.frame_symbols * symbol, self._receive, user, frame)

    def _estimate(self, user, frame):
        h = np.eye(4, dtype=complex)[None, [user]]
        self.scheduling.take(Estimate(user, h, frame=frame), self.now)

    def _receive(self, user, frame):
        header, held = frame.header, self.users[user]
        (stream,) = header.streams_of(user)
        size = codec(header.mcs[stream], LAYOUT.data_elements).block_bytes
        blocks = np.frombuffer(frame.contents[stream], np.uint8).reshape(-1, size).copy()
        blocks[[self.block_fails(user, frame.slot.frame) for _ in blocks], 0] ^= 1
        released, damaged = held.read(blocks)
        failed = np.flatnonzero(damaged).tolist()
        self.got[user] += [payload for _, payload in released]
        self.arrivals += [self.now] * len(released)
        whole = [number - held.expected for number in held.whole]
        heard = Acknowledgement(header.session, self.identities[user], failed, held.expected, whole)
        sinr_db = np.array(equivalent_sinr_db(frame.slot.schedule.stream_sinr.T[[stream]]))
        report = Report(user, header.frame, np.array([stream]), sinr_db, bool(failed), heard)
        if not self.report_lost(user, frame.slot.frame):
            self._at(self.now + self.delays[user], self.framer.hear, report)
