"""The closed loop against `simulate --real-time`, and a long run of the demo."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import psutil
from gnuradio import blocks, gr, zeromq

from benchmarks.timing import Row, duration
from gr_ceus import blocks as ceus
from gr_ceus.blocks.runtime.base import enlarge_buffers
from gr_ceus.sim.air.process import SimulatorProcess
from gr_ceus.sim.loop.receiver_bank import receiver_bank

RATES = (3e6, 2.5e6, 2e6, 1.5e6, 1e6, 5e5)
LEAD_TIME, SECONDS = 0.03, 15
_LINK = {"preset": "recommended"}
_LEAST_AIR_USED = 0.98


def _serve_users(feedback: str, *addresses: str) -> None:
    """Both receivers, in a process of their own. Answers each line with the payloads so far."""
    top, users, checker = (
        gr.top_block(),
        receiver_bank(addresses, 2, 4, **_LINK),
        ceus.traffic_sink(),
    )
    top.msg_connect(users, "feedback", ceus.feedback_sink(feedback), "in")
    top.msg_connect(users, "payload", checker, "payload")
    top.start()
    for _ in sys.stdin:
        print(checker.counts["intact"], flush=True)
    top.stop()
    top.wait()


def closed_loop(sample_rate: float, seconds: float = SECONDS) -> float | None:
    """Goodput in Mbit/s at M = 4 with two users, or None at the first sign of falling behind."""
    top, traffic = gr.top_block(), ceus.traffic_source(2, 1500)
    station = ceus.transmitter(4, 2, sample_rate=sample_rate, lead_time=LEAD_TIME, **_LINK)
    antennas = blocks.streams_to_vector(gr.sizeof_gr_complex, 4)
    enlarge_buffers(antennas, 65_536)
    sink = zeromq.push_sink(gr.sizeof_gr_complex, 4, "tcp://127.0.0.1:*", 50, True, 4)
    simulator = SimulatorProcess(
        f"--tx {sink.last_endpoint()} --port 0 --users 2 --n-tx 4 --wideband --cfo 0.2 "
        f"--real-time --sample-rate {sample_rate}"
    )
    feedback = ceus.feedback_source("tcp://127.0.0.1:*")
    users = subprocess.Popen(
        [sys.executable, "-m", "benchmarks.real_time", feedback.endpoint(), *simulator.users],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    for antenna in range(4):
        top.connect((station, antenna), (antennas, antenna))
    top.connect(antennas, sink)
    top.msg_connect(feedback, "out", station, "feedback")
    top.msg_connect(station, "backlog", traffic, "backlog")
    top.msg_connect(traffic, "payload", station, "payload")

    def state() -> tuple[float, int, int, int]:
        print(file=users.stdin, flush=True)
        answers = (line for line in users.stdout if line.strip().isdigit())  # among its log
        intact, counts = int(next(answers)), simulator.counts()
        faults = sum(counts[key] for key in ("late", "underflows", "skipped", "overflowed"))
        return time.monotonic(), faults, station.framer.counts["frames"], intact

    state()  # the users are ready
    top.start()
    try:
        time.sleep(3)  # start-up: sockets connect, and the predictor learns
        first = state()
        while True:
            time.sleep(2)
            elapsed, faults, frames, intact = (b - a for a, b in zip(first, state(), strict=True))
            layout = station.framer.layout
            air_used = frames * (layout.frame_len + layout.gap_len) / sample_rate / elapsed
            if faults or air_used < _LEAST_AIR_USED:
                return None
            if elapsed >= seconds:
                return intact * 1500 * 8e-6 / elapsed
    finally:
        top.stop()
        top.wait()
        users.communicate()
        simulator.close()


def _demo(seconds: float) -> tuple[float, int]:
    """How long it takes, and the most memory that its processes hold together."""
    command = [sys.executable, "-m", "gr_ceus", "demo", "--testbed", "--json", "--doppler-hz=5"]
    start, peak = time.perf_counter(), 0
    demo = psutil.Popen(
        [*command, f"--seconds={seconds}"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    while demo.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [demo, *demo.children()]))
        time.sleep(0.2)
    assert json.loads(demo.stdout.read())["goodput"] > 0
    return time.perf_counter() - start, peak


def rows() -> Iterator[Row]:
    work = "highest rate at which M = 4 with two users closes the loop, with 30 ms of lead"
    held = ((rate, mbps) for rate in RATES if (mbps := closed_loop(rate)))
    rate, mbps = next(held, (0, 0))
    yield Row(
        work,
        f"{rate / 1e6:g} MS/s, delivering {mbps:.1f} Mbit/s" if rate else "none",
        aim="2.5 MS/s",
    )
    (usual, small), (long, large) = _demo(1), _demo(10)
    work = "`demo --testbed` for 10 s of air, against 1 s"
    yield Row(work, duration(long), duration(usual), f"{long / usual:.1f}× the time")
    megabytes = (f"{size / 1e6:.0f} MB" for size in (large, small))
    yield Row(f"{work}: memory", *megabytes, f"{large / small:.2f}×")


if __name__ == "__main__":
    _serve_users(*sys.argv[1:])
