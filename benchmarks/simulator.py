"""The simulator's process, between real sockets."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

import numpy as np
import psutil
import zmq

from benchmarks.timing import Row, duration, rayleigh
from gr_ceus.sim.air.process import SimulatorProcess

_TESTBED = (
    "--users 10 --n-tx 8 --n-rx 2 --taps 8 --doppler-hz 5 --cfo 0.2 --sample-rate 5e6 "
    "--dc-db=-20 --clock-ppm 10 --phase-noise-deg 1 --iq-image-db=-35"
)
_SMALL = "--real-time --users 1 --n-tx 1 --n-rx 1 --sample-rate 1e6 --snr-db 60"


@contextmanager
def _connected(words: str) -> Iterator[tuple[zmq.Socket, psutil.Process, list[zmq.Socket]]]:
    context = zmq.Context()
    push = context.socket(zmq.PUSH)
    port = push.bind_to_random_port("tcp://127.0.0.1")
    simulator = SimulatorProcess(f"--tx tcp://127.0.0.1:{port} --port 0 {words}")
    users = [context.socket(zmq.PULL) for _ in simulator.users]
    for user, address in zip(users, simulator.users, strict=True):
        user.connect(address)
    try:
        yield push, psutil.Process(simulator.process.pid), users
    finally:
        simulator.close()
        context.destroy(linger=0)


def _cpu_for_a_second_of_air() -> float:
    samples = (0.1 * rayleigh(15_625, 8)).astype(np.complex64)
    with _connected(_TESTBED) as (push, process, users):
        before = sum(process.cpu_times()[:2])
        for _ in range(5_000_000 // len(samples)):
            push.send(samples)
            for user in users:
                user.recv(copy=False)
        return float(sum(process.cpu_times()[:2]) - before)


def _real_time_delay() -> float:
    delays = []
    with _connected(_SMALL) as (push, _, (user,)):
        for _ in range(200):
            user.recv()
            sent = time.perf_counter()
            push.send(np.ones(1, np.complex64))
            while np.abs(np.frombuffer(user.recv(), np.complex64)).max() < 0.01:
                pass
            delays.append(time.perf_counter() - sent)
    return median(delays)


def rows() -> Iterator[Row]:
    yield Row(
        "Simulator: CPU for 1 s at 5 MS/s, M = 8, 10 users, N = 2, 8 taps, Doppler and faults",
        duration(median(_cpu_for_a_second_of_air() for _ in range(3))),
        aim="3 s",
    )
    yield Row("Simulator in real time: one sample in and out", duration(_real_time_delay()))
