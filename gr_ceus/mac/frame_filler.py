"""Fills a burst's frames from the queues, and settles each when its acknowledgements come."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from statistics import fmean
from typing import NamedTuple

import numpy as np

from gr_ceus.mac.arq.reports import Quality, Report
from gr_ceus.mac.arq.sender import Filled
from gr_ceus.mac.config import FramerConfig
from gr_ceus.mac.link_adaptation import LinkAdaptation, choose_punctured, mean_bias_db
from gr_ceus.mac.queues.backlog import FULL, Demand, Load
from gr_ceus.mac.queues.payload_queues import PayloadQueues
from gr_ceus.mac.scheduler.schedule import Schedule
from gr_ceus.mac.timing.pacer import Slot
from gr_ceus.mac.unbeamed import UnbeamedPart
from gr_ceus.phy.fec import Codec, codec
from gr_ceus.phy.fec.mcs import equivalent_sinr_db, mcs_name, unevenness_db
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.unbeamed import Grant

REMEMBERED_FRAMES = 1024
_MOST_SINR_DB = 400  # up or down. No receiver measures more.
_FIRST_EFFICIENCY, _EFFICIENCY_GAIN = Demand().efficiency, 0.1
_PROBE_BYTES = 1
_UNEVEN_FACTOR = 1.75  # fitted: dips that were not predicted are deeper than the DMRS shows


class Frame(NamedTuple):
    """One frame as the MAC has filled it."""

    slot: Slot
    header: Header
    contents: list[bytes]  # whole code blocks, for each stream
    payload_bytes: int = 0
    unused_bytes: int = 0  # of the streams, for want of data
    unbeamed: np.ndarray | None = None  # the symbols of that part
    grants: tuple[Grant, ...] = ()


class _Stream(NamedTuple):
    """What is remembered of a stream, or of a grant, until its acknowledgement comes."""

    number: int
    mcs: int | None
    n_blocks: int
    predicted_db: float
    uneven_db: float = 0.0


class _Sent(NamedTuple):
    """What one frame had for one user, and whose choice of MCSs that was."""

    streams: list[_Stream]
    link_adaptation: LinkAdaptation


class Terms(NamedTuple):
    """How a burst is sent."""

    keep: bool  # its payloads, until they are acknowledged
    can_retransmit: bool
    now: float


class FrameFiller:
    """Joins the queues and link adaptation."""

    def __init__(self, layout: FrameFormat, config: FramerConfig, queues: PayloadQueues) -> None:
        self._layout, self._queues = layout, queues
        self.unbeamed = UnbeamedPart(layout, config)
        # Only beside others does a user suffer leakage, so its SINR has another bias there.
        self._alone, self._beside_others = LinkAdaptation(config), LinkAdaptation(config)
        self._history: OrderedDict[int, dict[int, _Sent]] = OrderedDict()
        self._efficiency: dict[int, float] = {}

    def load(self, users: Iterable[int], n_frames: int, seconds: float) -> Load:
        """What these `users` have for a schedule of `n_frames`."""
        demands = {user: self._demand(user) for user in users if user in self._queues.ready}
        n_elements = n_frames * self._layout.for_streams(len(demands)).data_elements
        return Load(demands, n_elements, self.unbeamed.n_elements, seconds)

    def _demand(self, user: int) -> Demand:
        arq, most = self._queues.peek(user), self.unbeamed.most_short
        efficiency, now = self._efficiency.get(user, _FIRST_EFFICIENCY), self._queues.now
        rest = arq.queue.is_urgent, efficiency, arq.waiting_payload_bytes, arq.queue.oldest_age(now)
        is_full = self._queues.is_kept_full(arq)
        if is_full and arq.is_lone_download(most):
            return Demand(FULL, 0, *rest)
        n_bytes, short = arq.waiting_bytes(most)
        if not n_bytes:  # an empty block, which draws an acknowledgement
            n_bytes = short = _PROBE_BYTES
        return Demand(FULL if is_full and short < n_bytes else 8 * n_bytes, 8 * short, *rest)

    def fill(self, slots: list[Slot], headers: list[Header], terms: Terms) -> Iterator[Frame]:
        """`headers` lack their streams. Only a burst's first frame has an unbeamed part."""
        if not (schedule := slots[0].schedule):
            yield from (
                Frame(slot, header, []) for slot, header in zip(slots, headers, strict=True)
            )
            return
        users = tuple(schedule.stream_users.tolist())
        layout = self._layout.for_streams(len(users))
        sinr = schedule.stream_sinr.T.copy()
        if sinr.shape[1] == layout.fft_len:
            sinr = sinr[:, layout.subcarriers + layout.fft_len // 2]
        for user in {*users, *schedule.unbeamed_sinr}:
            self._queues[user].begin_burst(terms.now)
        usable = self._link_adaptation(users).usable(users, sinr, terms.can_retransmit)
        predicted_db, grants = equivalent_sinr_db(sinr), self._grants(schedule, users, terms)
        predicted = list(zip(predicted_db, unevenness_db(sinr, predicted_db), strict=True))
        for slot, header in zip(slots, headers, strict=True):
            if not slot.schedule:
                yield Frame(slot, header, [])
                continue
            n_symbols = self.unbeamed.area.n_symbols(grants) if grants else 0
            mcs = tuple(choose_punctured(usable, n_symbols / layout.data_symbols))
            header = header._replace(
                users=users, mcs=mcs, unbeamed_symbols=n_symbols, n_grants=len(grants)
            )
            slot = slot._replace(unbeamed_symbols=n_symbols) if grants else slot
            self._remember(slot.frame, header, predicted, grants, schedule)
            yield self._fill_frame(slot, header, grants, schedule, terms.keep)
            grants = []

    def _link_adaptation(self, beamed: Iterable[int]) -> LinkAdaptation:
        return self._beside_others if len(set(beamed)) > 1 else self._alone

    def _grants(self, schedule: Schedule, beamed: tuple[int, ...], terms: Terms) -> list[Grant]:
        sinr, most = schedule.unbeamed_sinr, self.unbeamed.most_short
        if not (sinr and self.unbeamed.n_elements):
            return []
        users = (user for user in sinr if user not in beamed)
        n_bytes = {user: self._queues[user].waiting_bytes(most)[1] for user in users}
        return self.unbeamed.share_out(sinr, n_bytes, terms.can_retransmit)

    def _fill_frame(
        self, slot: Slot, header: Header, grants: list[Grant], schedule: Schedule, keep: bool
    ) -> Frame:
        layout, area = self._layout.for_streams(len(header.users)), self.unbeamed.area

        def blocks(user: int, coder: Codec, only_short: bool) -> Filled:
            most, arq = self.unbeamed.most_short, self._queues[user]
            return arq.fill(slot.frame, coder.block_bytes, keep, coder.n_blocks, most, only_short)

        streams = [
            Filled(b"", 0, 0, 0)
            if mcs is None
            else blocks(user, codec(mcs, layout.data_elements), False)
            for user, mcs in zip(header.users, header.mcs, strict=True)
        ]
        self._note_efficiency(header.users, schedule.stream_rates.tolist(), streams, layout)
        short = [blocks(grant.user, area.codec(grant), True) for grant in grants]
        return Frame(
            slot,
            header,
            [each.blocks for each in streams],
            sum(each.carried for each in streams + short),
            sum(each.unused for each in streams),
            area.encode(grants, [each.blocks for each in short]) if grants else None,
            tuple(grants),
        )

    def _note_efficiency(
        self, users: tuple[int, ...], rates: list[float], streams: list[Filled], layout: FrameFormat
    ) -> None:
        for user, rate, stream in zip(users, rates, streams, strict=True):
            if rate and not stream.unused:
                usual = self._efficiency.get(user, _FIRST_EFFICIENCY)
                share = 8 * (stream.carried - stream.repeated) / (rate * layout.data_elements)
                weight = _EFFICIENCY_GAIN * min(rate / 6, 1)  # a faint stream says little
                self._efficiency[user] = max(usual + weight * (min(share, 1.5) - usual), 0.01)

    def _remember(
        self,
        frame: int,
        header: Header,
        predicted: list[tuple[float, float]],
        grants: list[Grant],
        schedule: Schedule,
    ) -> None:
        layout = self._layout.for_streams(len(header.users))
        loops = self._link_adaptation(header.users)
        sent = self._history[frame] = {user: _Sent([], loops) for user in header.users}
        for number, (user, mcs) in enumerate(zip(header.users, header.mcs, strict=True)):
            n_blocks = 0 if mcs is None else codec(mcs, layout.data_elements).n_blocks
            sent[user].streams.append(_Stream(number, mcs, n_blocks, *predicted[number]))
        for grant in grants:
            n_blocks = self.unbeamed.area.codec(grant).n_blocks
            db = 10 * math.log10(schedule.unbeamed_sinr[grant.user] + 1e-9)
            stream = _Stream(layout.n_tx, grant.mcs, n_blocks, db)
            sent[grant.user] = _Sent([stream], self.unbeamed.link_adaptation)
        if len(self._history) > REMEMBERED_FRAMES:
            self._history.popitem(last=False)

    def settle(self, frame: int, report: Report) -> Iterator[Quality]:
        """Take an acknowledgement of `frame`, or raise `ValueError` and change nothing."""
        user, heard, measured_db = report.user, report.acknowledgement, report.sinr_db.tolist()
        sent = self._history.get(frame, {}).get(user)
        if not sent or [stream.number for stream in sent.streams] != report.streams.tolist():
            raise ValueError(f"user {user} had no such streams in a recent frame {report.frame}")
        own, loops = sent
        if len(measured_db) != len(own) or not all(abs(x) <= _MOST_SINR_DB for x in measured_db):
            raise ValueError(
                f"user {user} reports an SINR of {measured_db!s:.60} dB; "
                f"it must be one for each stream, within ±{_MOST_SINR_DB}"
            )
        bler = float(report.damaged)
        if heard:
            self._queues.note_arrived(user, self._queues[user].acknowledge(frame, heard))
            bler = min(len(heard.failed) / max(sum(stream.n_blocks for stream in own), 1), 1.0)
        bias_db = mean_bias_db([stream.predicted_db for stream in own], measured_db)
        if report.uneven_db is not None:
            bias_db += _UNEVEN_FACTOR * (report.uneven_db - fmean(x.uneven_db for x in own))
        loops.report(user, bias_db, bler, report.interfered, measured_db[0])
        return (
            Quality(user, report.frame, x.number, mcs_name(x.mcs), x.predicted_db, db)
            for x, db in zip(own, measured_db, strict=True)
        )
