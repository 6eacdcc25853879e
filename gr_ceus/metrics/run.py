"""What a closed loop did, as the demo reports it: rates, SINRs, and where the sum rate went."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

from gr_ceus.mac.arq.reports import Quality
from gr_ceus.mac.framer import Frame
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.metrics.goodput import GoodputCounter, jain_index
from gr_ceus.phy.grid import FRAME_NUMBERS, FrameFormat


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


@dataclass
class _Streams:
    """Sums over reported streams."""

    count: int = 0
    db: Counter[str] = field(default_factory=Counter)
    bits: Counter[str] = field(default_factory=Counter)
    mcs_counts: Counter[str] = field(default_factory=Counter)

    def add(self, quality: Quality) -> None:
        self.count += 1
        self.mcs_counts[quality.mcs] += 1
        for key in ("predicted_sinr_db", "measured_sinr_db"):
            self.db[key] += (db := getattr(quality, key))
            self.bits[key] += math.log2(1 + 10 ** (db / 10))  # type: ignore[assignment]

    def mean_sinrs(self) -> dict[str, float | None]:
        keys = ("predicted_sinr_db", "measured_sinr_db")
        return {key: self.db[key] / self.count if self.count else None for key in keys}


class RunMetrics:
    """Rates count the frames that begin after `warm_up` seconds; payload counts are for all."""

    def __init__(
        self, layout: FrameFormat, n_users: int, sample_rate: float, warm_up: float
    ) -> None:
        self.air_time = 0.0
        """When the last burst so far leaves the air."""
        self.intact: Counter[int] = Counter()
        """The payloads that each user has received."""
        self._layout, self._sample_rate = layout, sample_rate
        self._symbol = layout.symbol_len / sample_rate
        self._warm_up, self._n_users = warm_up, n_users
        self._start: float | None = None if warm_up else 0.0
        self._counter, self._lock = GoodputCounter(), Lock()
        self._frame_ends: dict[int, float | None] = {}  # None while warming up
        self._served: Counter[int] = Counter()
        self._streams: defaultdict[int | None, _Streams] = defaultdict(_Streams)
        self._sum_rate = 0.0
        self._data_frames = self._ndps = self._payload_bytes = self._feedback_bytes = 0

    def add_offer(self, user: int, payload: bytes, at: float) -> None:
        with self._lock:
            self._counter.offer(user, payload, at)

    def add_quality(self, quality: Quality) -> None:
        if self._frame_ends[quality.frame] is not None:
            for user in (quality.user, None):
                self._streams[user].add(quality)

    def add_feedback(self, frame: int, n_bytes: int) -> None:
        self._feedback_bytes += n_bytes * (self._frame_ends[frame] is not None)

    def add_arrival(self, user: int, payload: bytes, frame: int) -> None:
        self.intact[user] += 1
        if (end := self._frame_ends[frame]) is not None:
            with self._lock:
                self._counter.deliver(user, payload, end)

    def add_burst(self, start: float, burst: Burst, frames: list[Frame]) -> None:
        if self._start is None and start >= self._warm_up:
            self._start = self.air_time
        self.air_time = start + burst.n_symbols * self._symbol
        if schedule := frames[0].slot.schedule:
            self._served.update(schedule.users.tolist())
        for slot, _, _, payload_bytes in frames:
            end = start + (slot.first_symbol + self._layout.frame_symbols) * self._symbol
            self._frame_ends[slot.frame % FRAME_NUMBERS] = None if self._start is None else end
            if self._start is not None:
                self._ndps += not slot.schedule
                self._data_frames += bool(slot.schedule)
                self._sum_rate += slot.schedule.sum_rate if slot.schedule else 0.0
                self._payload_bytes += payload_bytes

    def _budget(self, seconds: float, goodput: float) -> dict[str, float]:
        """The share of the mean sum rate that is left by each cause of loss in turn."""
        layout, bits = self._layout, self._streams[None].bits
        symbols = (self._data_frames * layout.frame_symbols + self._ndps * layout.ndp_symbols) - (
            self._data_frames + self._ndps
        ) * layout.silent_symbols
        fresh = _ratio(bits["measured_sinr_db"], bits["predicted_sinr_db"])
        carried = 8 * self._payload_bytes
        return {
            "guard_band_and_prefix": len(layout.subcarriers) / layout.symbol_len,
            "idle_time": _ratio(symbols * self._symbol, seconds),
            "pilots_and_header": _ratio(
                self._data_frames * layout.data_elements, symbols * len(layout.subcarriers)
            ),
            "stale_estimates": fresh,
            "coding": _ratio(carried, self._sum_rate * layout.data_elements * fresh),
            "repeats": _ratio(goodput * seconds * self._sample_rate, carried),
        }

    def summary(self, given_up: Counter[int]) -> dict[str, Any]:
        seconds = 0.0 if self._start is None else self.air_time - self._start
        users = [
            {
                "user": user,
                "schedules": self._served[user],
                **self._streams[user].mean_sinrs(),
                "mcs": (self._streams[user].mcs_counts.most_common(1) or [("none", 0)])[0][0],
                "payloads_sent": self.intact[user] + given_up[user],
                "payloads_intact": self.intact[user],
                **self._counter.figures(seconds, self._sample_rate, user),
            }
            for user in range(self._n_users)
        ]
        figures = self._counter.figures(seconds, self._sample_rate)
        delivered_bytes = figures["goodput"] * seconds * self._sample_rate / 8
        return {
            "seconds": seconds,
            "mean_sum_rate": _ratio(self._sum_rate, self._data_frames),
            **self._streams[None].mean_sinrs(),
            **figures,
            "jain": jain_index([user["goodput"] for user in users]),
            "feedback_share": _ratio(self._feedback_bytes, delivered_bytes),
            "budget": self._budget(seconds, figures["goodput"]),
            "users": users,
        }
