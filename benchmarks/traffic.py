"""Uneven traffic in the closed loop. All rows but the last follow from the seed."""

import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from benchmarks.timing import Row, in_turn, slower
from gr_ceus import sim
from gr_ceus.mac.config import RECOMMENDED
from gr_ceus.sim.loop.demo import Demo
from gr_ceus.sim.loop.plain import PlainLoop
from gr_ceus.sim.traffic import Arrival

_SETTING = {"testbed": True, "doppler_hz": 2, "seconds": 1.3, "warm_up": 0.3}
_PING_BYTES, _CHANGE_AT = 100, 0.8


class _Watched(PlainLoop):
    """With the preset's own queues. The last user hears nothing while it is `away`."""

    def __init__(self, away: tuple[float, float] = (0, 0), queue_length: int = 256, **options: Any):
        setup = Demo(_SETTING | {"payload_bytes": 1500} | options).setup()
        setup.transmitter |= {
            "queue_length": queue_length,
            "queue_bytes": RECOMMENDED["queue_bytes"],
        }
        super().__init__(setup)
        self.away, self.busy = away, 0.0
        self.ping_delays: list[float] = []
        self.frames: defaultdict[int, set[int]] = defaultdict(set)  # that brought a user anything

    def act(self) -> None:
        began = time.perf_counter()
        super().act()
        self.busy += time.perf_counter() - began

    def transmit(self, *burst: Any) -> None:
        began = time.perf_counter()
        super().transmit(*burst)
        self.busy -= time.perf_counter() - began

    def receive(self, user: int, samples: np.ndarray) -> None:
        is_away = user == len(self.users) - 1 and self.away[0] <= self.stepper.now < self.away[1]
        super().receive(user, samples * (not is_away))

    def deliver(self, user: int, payload: bytes, frame: int) -> None:
        self.frames[user].add(frame)
        self.metrics.add_arrival(user, payload, frame)
        if len(payload) == _PING_BYTES:
            self.ping_delays.append(self.metrics.air_time - float(payload))

    def offer_at(self, at: float, user: int, payloads: list[bytes], **keys: int) -> None:
        self.stepper.at(at, partial(self.offer, Arrival(user, payloads, at), **keys))


def _share(work: str, ours: float, baseline: float, aim: str = "") -> Row:
    return Row(work, f"{ours:.2f} bit/s/Hz", f"{baseline:.2f}", f"{ours / baseline:.0%}", aim)


def _beside(n_downloads: int, others: str, aim: str = "") -> Iterator[Row]:
    traffic = f"{n_downloads}full+{others}"
    mixed, alone = (sim.run(**_SETTING, traffic=x) for x in (traffic, f"{n_downloads}full"))
    downloads = sum(user["goodput"] for user in mixed["users"][:n_downloads])
    yield _share(f"`{traffic}`: the downloads, against alone", downloads, alone["goodput"], aim)
    rest = mixed["users"][n_downloads:]
    worst = (max(user[key] for user in rest) for key in ("delay_p95_ms", "delay_p99_ms"))
    yield Row("the others' delay, 95 and 99 %, at worst", "{:.0f} and {:.0f} ms".format(*worst))


def _ping(**keys: int) -> Row:
    loop = _Watched()
    for k, at in enumerate(np.arange(0.3, 1.2, 0.0223).tolist()):
        loop.offer_at(at, k % 10, [f"{at:{_PING_BYTES}}".encode()], **keys)
    loop.run_to_end()
    delay = f"{1e3 * median(loop.ping_delays):.0f} ms"
    return Row(f"median delay with a `{[*keys][0]}`, behind ten downloads", delay, aim="30 ms")


def _longest_wait(event: str, loop: _Watched) -> Row:
    loop.run_to_end()
    first = round(_CHANGE_AT * loop.setup.air.sample_rate / loop.setup.layout.frame_len)
    served = (sorted(x for x in loop.frames[user] if x > first) for user in range(9))
    wait = max(np.diff([first, *frames]).max() - 1 for frames in served)
    return Row(
        f"the longest wait of nine downloads when a tenth {event}", f"{wait} frames", aim="10"
    )


def _station_seconds(n_absent: int) -> float:
    loop = _Watched(seconds=0.4)
    for user in range(10, 10 + n_absent):
        loop.station.framer.put(user, b"never")
    loop.step()
    loop.busy = 0
    loop.run_to_end()
    return loop.busy / loop.n_bursts


def rows() -> Iterator[Row]:
    yield from _beside(3, "7voice", "90 %")
    yield from _beside(1, "9voice", "85 %")
    yield from _beside(3, "27voice")
    yield from _beside(3, "7cbr@2M")
    yield _ping(priority=6)
    yield _ping(flow=1)
    starts = _Watched(traffic="9full")
    starts.offer_at(_CHANGE_AT, 9, [bytes(16_000)] * 250)
    yield _longest_wait("starts", starts)
    yield _longest_wait("joins", _Watched(away=(0, _CHANGE_AT)))
    yield _longest_wait("returns", _Watched(away=(0.3, _CHANGE_AT)))
    small = (_Watched(queue_length=n, payload_bytes=64, seconds=0.6) for n in (256, 8192))
    goodputs = [loop.run_to_end()["goodput"] for loop in small]
    yield _share("payloads of 64 bytes, against a queue of 8,192", *goodputs, "90 %")
    pair = in_turn(partial(_station_seconds, 20_000), partial(_station_seconds, 0), 3)
    yield slower("a frame with queues for 20,000 absent users, against none", pair, "level")
