"""Collects what a closed loop did, as the demo reports it."""

from collections import Counter, defaultdict
from statistics import fmean
from typing import Any

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks import traffic_sink, transmitter
from gr_ceus.blocks.base import Reporting, guarded
from gr_ceus.messages.pdu import Pmt


def _mean_sinrs(qualities: list[dict[str, Any]]) -> dict[str, float | None]:
    keys = ("predicted_sinr_db", "measured_sinr_db")
    return {key: fmean(each[key] for each in qualities) if qualities else None for key in keys}


class Tally(Reporting, gr.basic_block):
    def __init__(self) -> None:
        gr.basic_block.__init__(self, "ceus_tally", None, None)
        self.open_ports(["schedule", "quality"], [])
        self.reports = 0
        self._schedules: list[tuple[list[int], float]] = []
        self._qualities: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)

    @guarded
    def on_schedule(self, message: Pmt) -> None:
        schedule = messages.read_schedule(message)
        self._schedules.append((schedule.users.tolist(), schedule.sum_rate))

    @guarded
    def on_quality(self, message: Pmt) -> None:
        quality = messages.read_dict(message)
        self._qualities[quality["user"]].append(quality)
        self.reports += 1

    def summary(self, station: transmitter, sink: traffic_sink) -> dict[str, Any]:
        framer = station.framer.status()
        used = self._schedules[: framer["schedules"]]
        served = Counter(user for users, _ in used for user in users)
        users = [
            {
                "user": user,
                "schedules": served[user],
                **_mean_sinrs(self._qualities[user]),
                "mcs": max(
                    names := [each["mcs"] for each in self._qualities[user]],
                    key=names.count,
                    default="none",
                ),
                "payloads_sent": station.framer.queues.sent.get(user, 0),
                "payloads_intact": sink.intact_by_user[user],
            }
            for user in sorted(served)
        ]
        return {
            "payloads_offered": framer["accepted"] + framer["dropped"],
            "payloads_dropped": framer["dropped"],
            "payloads_queued": framer["queued"],
            "payloads_sent": framer["sent"],
            "payloads_intact": sink.counts["intact"],
            "payloads_lost": framer["sent"] - sink.counts["intact"],
            "schedules": len(used),
            "mean_sum_rate": fmean([rate for _, rate in used] or [0.0]),
            **_mean_sinrs([each for user in self._qualities.values() for each in user]),
            "clipped_samples": station.clip_counter.counts["clipped"],
            "users": users,
        }
