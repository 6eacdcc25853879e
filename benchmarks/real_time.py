"""The closed loop against `simulate --real-time`, and a long run of the demo."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator

from gnuradio import blocks, gr, zeromq

from benchmarks.timing import Row, duration
from gr_ceus import blocks as ceus
from gr_ceus.blocks.base import enlarge_buffers
from gr_ceus.sim.process import SimulatorProcess
from gr_ceus.sim.receiver_bank import receiver_bank

RATES = (5e6, 4e6, 3e6, 2.5e6, 2e6, 1.5e6, 1e6, 5e5)
LEAD_TIME, SECONDS = 0.05, 60
_LEAST_AIR_USED = 0.98


def closed_loop(sample_rate: float, seconds: float = SECONDS) -> float | None:
    """Goodput in Mbit/s at M = 4 with two users, or None at the first sign of falling behind."""
    top, traffic, checker = gr.top_block(), ceus.traffic_source(2, 1500), ceus.traffic_sink()
    station = ceus.transmitter(4, 2, sample_rate=sample_rate, lead_time=LEAD_TIME, pipelined=True)
    antennas = blocks.streams_to_vector(gr.sizeof_gr_complex, 4)
    enlarge_buffers(antennas, 65_536)
    sink = zeromq.push_sink(gr.sizeof_gr_complex, 4, "tcp://127.0.0.1:*", 50, True, 4)
    simulator = SimulatorProcess(
        f"--tx {sink.last_endpoint()} --port 0 --users 2 --n-tx 4 --wideband --cfo 0.2 "
        f"--real-time --sample-rate {sample_rate}"
    )
    users = receiver_bank(simulator.users, 2, 4)
    for antenna in range(4):
        top.connect((station, antenna), (antennas, antenna))
    top.connect(antennas, sink)
    top.msg_connect(users, "feedback", station, "feedback")
    top.msg_connect(users, "payload", checker, "payload")
    top.msg_connect(station, "backlog", traffic, "backlog")
    top.msg_connect(traffic, "payload", station, "payload")

    def state() -> tuple[float, int, int, int]:
        counts = simulator.counts()
        faults = sum(counts[key] for key in ("late", "underflows", "skipped", "overflowed"))
        return time.monotonic(), faults, station.framer.counts["frames"], checker.counts["intact"]

    top.start()
    try:
        time.sleep(3)  # start-up: sockets connect, and the predictor learns
        first = state()
        while True:
            time.sleep(2)
            elapsed, faults, frames, intact = (b - a for a, b in zip(first, state(), strict=True))
            air_used = frames * station.framer.layout.frame_len / sample_rate / elapsed
            if faults or air_used < _LEAST_AIR_USED:
                return None
            if elapsed >= seconds:
                return intact * 1500 * 8e-6 / elapsed
    finally:
        top.stop()
        top.wait()
        simulator.close()


def _demo(seconds: float) -> tuple[float, int]:
    """How long it takes, and the most memory that one of its processes holds."""
    command = [sys.executable, "-m", "gr_ceus", "demo", "--testbed", "--json", "--doppler-hz=5"]
    start = time.perf_counter()
    with subprocess.Popen(
        [*command, f"--seconds={seconds}"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as demo:
        assert json.loads(demo.stdout.read())["goodput"] > 0
        usage = os.wait4(demo.pid, 0)[2]
    return time.perf_counter() - start, 1024 * usage.ru_maxrss


def rows() -> Iterator[Row]:
    work = "highest rate at which M = 4 with two users closes the loop for a minute, none late"
    held = ((rate, mbps) for rate in RATES if (mbps := closed_loop(rate)))
    rate, mbps = next(held, (0, 0))
    yield Row(work, f"{rate / 1e6:g} MS/s, delivering {mbps:.1f} Mbit/s" if rate else "none")
    (usual, small), (long, large) = _demo(1), _demo(10)
    work = "`demo --testbed` for 10 s of air, against 1 s"
    yield Row(work, duration(long), duration(usual), f"{long / usual:.1f}× the time")
    megabytes = (f"{size / 1e6:.0f} MB" for size in (large, small))
    yield Row(f"{work}: memory", *megabytes, f"{large / small:.2f}×")
