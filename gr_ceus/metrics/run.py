"""What a closed loop did, as the demo reports it: rates, SINRs, and where the sum rate went."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

from gr_ceus.mac.arq.reports import Quality
from gr_ceus.mac.frame_filler import Frame
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.metrics.files import FileTimes
from gr_ceus.metrics.goodput import GoodputCounter, jain_index
from gr_ceus.phy.grid import FRAME_NUMBERS, FrameFormat
from gr_ceus.sim.traffic import Arrival, Traffic


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _comparable_rates(users: list[dict[str, Any]]) -> list[float]:
    """The goodputs of those with full queues. If there are none, each one's share of its load."""
    full = [user["goodput"] for user in users if user["traffic"] == "full"]
    return full or [x["goodput_mbps"] / x["offered_mbps"] for x in users if x["offered_mbps"]]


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
        self, layout: FrameFormat, traffic: Traffic, sample_rate: float, warm_up: float
    ) -> None:
        self.air_time = 0.0
        """When the last burst so far leaves the air."""
        self.intact: Counter[int] = Counter()
        """The payloads that each user has received."""
        self.offered: Counter[int] = Counter()
        self._layout, self._sample_rate = layout, sample_rate
        self._symbol = layout.symbol_len / sample_rate
        self._warm_up, self._kinds = warm_up, [model.kind for model in traffic.models]
        self._files = FileTimes(traffic)
        self._offered_bytes: Counter[int] = Counter()
        self._start: float | None = None if warm_up else 0.0
        self._counter, self._lock = GoodputCounter(), Lock()
        self._frame_ends: dict[int, float] = {}
        self._served: Counter[int] = Counter()
        self._streams: defaultdict[int | None, _Streams] = defaultdict(_Streams)
        self._planned_bits = self._used_elements = 0.0
        self._data_frames = self._data_elements = self._ndps = 0
        self._payload_bytes = self._feedback_bytes = 0

    def counts(self, frame: int) -> bool:
        """Whether a frame, as numbered on the air, came after the warm-up."""
        return self._start is not None and self._frame_ends[frame] > self._start + self._symbol

    def add_offer(self, arrival: Arrival) -> None:
        user, payloads, at = arrival
        self.offered[user] += len(payloads)
        self._offered_bytes[user] += sum(map(len, payloads)) * (self._start is not None)
        with self._lock:
            for payload in payloads:
                self._counter.offer(user, payload, at)

    def add_quality(self, quality: Quality) -> None:
        if self.counts(quality.frame):
            self._streams[quality.user].add(quality)
            if quality.stream < self._layout.n_tx:
                self._streams[None].add(quality)

    def add_feedback(self, frame: int, n_bytes: int) -> None:
        self._feedback_bytes += n_bytes * self.counts(frame)

    def add_arrival(self, user: int, payload: bytes, frame: int) -> None:
        self.intact[user] += 1
        if self._kinds[user] == "ftp":
            self._files.add_arrival(user, payload, self._frame_ends[frame])
        if self.counts(frame):
            with self._lock:
                self._counter.deliver(user, payload, self._frame_ends[frame])

    def add_burst(self, start: float, burst: Burst, frames: list[Frame], is_idle: bool) -> None:
        """With `is_idle`, no user has data left."""
        if self._start is None and start >= self._warm_up:
            self._start = self.air_time
        self.air_time = start + burst.n_symbols * self._symbol
        if schedule := frames[0].slot.schedule:
            self._served.update({*schedule.users.tolist(), *(x.user for x in frames[0].grants)})
        layout = self._layout
        for frame in frames:
            slot = frame.slot
            n_symbols = layout.frame_symbols if slot.schedule else layout.ndp_symbols
            end = start + (slot.first_symbol + n_symbols) * self._symbol
            self._frame_ends[slot.frame % FRAME_NUMBERS] = end
            if self._start is not None:
                self._ndps += not slot.schedule
                self._add_data(frame, is_idle)

    def _add_data(self, frame: Frame, is_idle: bool) -> None:
        """Only the part of a frame for which there was data counts towards the mean sum rate."""
        if not (schedule := frame.slot.schedule):
            return
        layout = self._layout.for_streams(len(frame.contents))
        room, n_elements = sum(map(len, frame.contents)), layout.data_elements
        unbeamed = frame.header.unbeamed_symbols / layout.data_symbols
        filled = 1 - frame.unused_bytes / room if room else not (is_idle or frame.grants)
        self._data_frames += 1
        self._data_elements += n_elements
        self._used_elements += n_elements * (unbeamed + (1 - unbeamed) * filled)
        self._planned_bits += n_elements * (1 - unbeamed) * filled * schedule.sum_rate
        if frame.grants:
            rates = [math.log2(1 + schedule.unbeamed_sinr[grant.user]) for grant in frame.grants]
            self._planned_bits += n_elements * unbeamed * sum(rates) / len(rates)
        self._payload_bytes += frame.payload_bytes

    def _budget(
        self, seconds: float, goodput: float, stale: float, shared: float
    ) -> dict[str, float]:
        """The share of the mean sum rate that is left by each cause of loss in turn."""
        layout, bits = self._layout, self._streams[None].bits
        symbols = (self._data_frames * layout.frame_symbols + self._ndps * layout.ndp_symbols) - (
            self._data_frames + self._ndps
        ) * layout.silent_symbols
        kept = _ratio(bits["measured_sinr_db"], bits["predicted_sinr_db"]) if bits else 1.0
        carried = 8 * self._payload_bytes
        return {
            "guard_band_and_prefix": len(layout.subcarriers) / layout.symbol_len,
            "idle_time": _ratio(symbols * self._symbol, seconds),
            "pilots_and_header": _ratio(self._data_elements, symbols * len(layout.subcarriers)),
            "no_data": _ratio(self._used_elements, self._data_elements),
            "stale_estimates": stale,
            "shared_precoder": shared,
            "radios_and_receivers": _ratio(kept, stale * shared),
            "coding": _ratio(carried, self._planned_bits * kept),
            "repeats": _ratio(goodput * seconds * self._sample_rate, carried),
        }

    def _user(self, user: int, seconds: float, files: list[dict[str, Any]]) -> dict[str, Any]:
        kind, streams = self._kinds[user], self._streams[user]
        offered = sum(x["bytes"] for x in files) if kind == "ftp" else self._offered_bytes[user]
        return {
            "user": user,
            "traffic": kind,
            "schedules": self._served[user],
            **streams.mean_sinrs(),
            "mcs": (streams.mcs_counts.most_common(1) or [("none", 0)])[0][0],
            "offered_mbps": _ratio(8e-6 * offered, seconds),
            **self._counter.figures(seconds, self._sample_rate, user),
            **({"files": files} if kind == "ftp" else {}),
        }

    def summary(
        self, given_up: Counter[int], accepted: Counter[int], factors: tuple[float, float]
    ) -> dict[str, Any]:
        """`factors` are the shares of the rate that stale estimates and shared precoders leave."""
        seconds = 0.0 if self._start is None else self.air_time - self._start
        files = defaultdict(list)
        for user, file in self._files.figures(self.air_time - seconds, self.air_time):
            files[user].append(file)
        users = [
            self._user(user, seconds, files[user])
            | {
                "payloads_offered": self.offered[user],
                "payloads_dropped": self.offered[user] - accepted[user],
                "payloads_sent": self.intact[user] + given_up[user],
                "payloads_intact": self.intact[user],
            }
            for user in range(len(self._kinds))
        ]
        figures = self._counter.figures(seconds, self._sample_rate)
        delivered_bytes = figures["goodput"] * seconds * self._sample_rate / 8
        throughputs = [file["throughput_mbps"] for each in files.values() for file in each]
        return {
            "seconds": seconds,
            "mean_sum_rate": _ratio(self._planned_bits, self._used_elements),
            **self._streams[None].mean_sinrs(),
            "offered_mbps": sum(user["offered_mbps"] for user in users),
            **figures,
            "delay_percentiles_ms": self._counter.delay_percentiles_ms(),
            "file_throughput_mbps": sum(throughputs) / len(throughputs) if throughputs else None,
            "jain": jain_index(_comparable_rates(users)),
            "feedback_share": _ratio(self._feedback_bytes, delivered_bytes),
            "budget": self._budget(seconds, figures["goodput"], *factors),
            "users": users,
        }
