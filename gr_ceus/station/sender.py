"""The base station's protocol: payloads, schedules and reports in, bursts of frames out."""

from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from gr_ceus.link.adaptation import RateControl, equivalent_sinr_db
from gr_ceus.link.coding import MCS_TABLE, codec
from gr_ceus.link.format import FRAME_NUMBERS, MAX_USER_ID
from gr_ceus.link.header import Header
from gr_ceus.link.segments import PayloadQueues
from gr_ceus.station.pacing import Burst, Pacer, Slot
from gr_ceus.station.reports import Quality, Report
from gr_ceus.station.schedules import Schedule

_REMEMBERED_FRAMES = 1024


class Frame(NamedTuple):
    slot: Slot
    header: Header
    contents: list[bytes]  # of each stream
    payload_bytes: int


class Sender:
    def __init__(self, pacer: Pacer, queue_length: int, margin_db: float) -> None:
        self.pacer, self.layout = pacer, pacer.layout
        self.queues = PayloadQueues(queue_length)
        self.rates = RateControl(margin_db)
        self._history: OrderedDict[int, tuple[Header, np.ndarray]] = OrderedDict()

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
        if (schedule.stream_users > MAX_USER_ID).any():
            raise ValueError(f"a frame's header holds user ids up to {MAX_USER_ID}")
        self.pacer.offer(schedule)

    def poll(self, now: float) -> tuple[Burst, list[Frame]] | None:
        """The burst that is due, if any, with its frames filled from the queues."""
        if not (burst := self.pacer.poll(now)):
            return None
        schedule = burst.slots[0].schedule
        users, mcs, predicted_db = (), (), np.zeros(0)
        if schedule:
            users, sinr = tuple(schedule.stream_users.tolist()), schedule.stream_sinr
            if len(sinr) == self.layout.fft_len:
                sinr = sinr[self.layout.subcarriers + self.layout.fft_len // 2]
            mcs = tuple(self.rates.choose(user, sinr[:, s]) for s, user in enumerate(users))
            predicted_db = equivalent_sinr_db(sinr.T)
        frames = []
        for slot in burst.slots:
            number = slot.frame % FRAME_NUMBERS
            if not slot.schedule:
                frames.append(Frame(slot, Header(number, True), [], 0))
                continue
            header = Header(number, False, users, mcs)
            self._history[slot.frame] = header, predicted_db
            if len(self._history) > _REMEMBERED_FRAMES:
                self._history.popitem(last=False)
            cells = self.layout.data_cells
            rooms = [0 if each is None else codec(MCS_TABLE[each], cells).n_bytes for each in mcs]
            contents = [self.queues.take(*each) for each in zip(users, rooms, strict=True)]
            frames.append(Frame(slot, header, contents, sum(map(len, contents))))
        return burst, frames

    def hear(self, report: Report) -> list[Quality]:
        nothing = Header(report.frame, False), np.zeros(0)
        header, predicted_db = self._history.get(self.pacer.unwrapped(report.frame), nothing)
        own = header.streams_of(report.user)
        if not own or own != list(report.streams):
            raise ValueError(
                f"user {report.user} had no such streams in a recent frame {report.frame}"
            )
        shortfall_db = float(np.mean(predicted_db[own] - report.sinr_db))
        self.rates.report(report.user, shortfall_db, report.damaged)
        names = ["none" if mcs is None else MCS_TABLE[mcs].name for mcs in header.mcs]
        return [
            Quality(report.user, report.frame, stream, names[stream], predicted_db[stream], db)
            for stream, db in zip(own, report.sinr_db, strict=True)
        ]
