"""The blocks, in running flowgraphs."""

import queue
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

import gr_ceus
from benchmarks.timing import Row, duration, faster, in_turn, rayleigh, steady_rate
from gr_ceus import blocks as ceus
from gr_ceus import messages
from gr_ceus.blocks.runtime.base import BUFFER_SAMPLES, enlarge_buffers
from gr_ceus.messages import tags

_CSI, _TRIGGER = pmt.intern("csi"), pmt.intern("trigger")


class _Listener(gr.basic_block):
    """Gives each message on `csi` to `hear`, and publishes on `out` whatever that returns."""

    def __init__(self, hear: Callable[[Any], Any] | None = None) -> None:
        gr.basic_block.__init__(self, "listener", None, None)
        self._hear = hear
        self.message_port_register_in(_CSI)
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(_CSI, self.answer if hear else self.ignore)

    def ignore(self, message: Any) -> None:
        pass

    def answer(self, message: Any) -> None:
        for reply in self._hear(message) or ():
            self.message_port_pub(pmt.intern("out"), reply)


def _estimates(*shape: int) -> list[Any]:
    channels = rayleigh(*shape).astype(np.complex64)
    return [messages.write_estimate(user, h, 1.0, 0.0) for user, h in enumerate(channels)]


def _seconds_per_sample(make: Callable[[], Any], buffer: int, n_samples: int = 20_000_000) -> float:
    schedules = [
        messages.write_schedule(gr_ceus.precode(rayleigh(8, 1, 8, seed=i), range(8), 1e6))
        for i in range(4)
    ]
    marks = [
        gr.python_to_tag((10_000 * i, tags.SCHEDULE, each, pmt.PMT_F))
        for i, each in enumerate(schedules)
    ]
    source = blocks.vector_source_c(1e-4 * rayleigh(40_000), True, 1, marks)
    top, head, block = gr.top_block(), blocks.head(gr.sizeof_gr_complex, n_samples), make()
    sink = blocks.null_sink(gr.sizeof_gr_complex)
    for each, n_ports in [(source, 1), (head, 1), (block, 8)]:
        enlarge_buffers(each, buffer, n_ports)
    top.connect(source, head)
    for port in range(8):
        top.connect(head, (block, port))
        top.connect((block, port), (sink, port))
    start = time.perf_counter()
    top.run()
    return (time.perf_counter() - start) / n_samples


def _seconds_per_estimate(block: Any, repeats: int = 300) -> float:
    top, waiting = gr.top_block(), _estimates(100, 2, 8) * repeats
    silent = _Listener()  # a block runs only if it is connected
    top.msg_connect(silent, "out", block, "csi")
    for estimate in waiting:
        block._post(_CSI, estimate)
    start = time.perf_counter()
    top.start()
    while block.nmsgs(_CSI):
        time.sleep(0.005)
    elapsed = time.perf_counter() - start
    top.stop()
    top.wait()
    if isinstance(block, ceus.scheduler):
        assert block.counts["estimates"] == len(waiting), block.status()
    return elapsed / len(waiting)


def _delays(count: int = 3000) -> np.ndarray:
    arrivals: queue.SimpleQueue[float] = queue.SimpleQueue()
    top, scheduler = gr.top_block(), ceus.scheduler()
    listener = _Listener(lambda _: arrivals.put(time.perf_counter()))
    top.msg_connect(scheduler, "schedule", listener, "csi")
    top.start()
    for estimate in _estimates(100, 2, 8):
        scheduler._post(_CSI, estimate)
    delays = []
    for _ in range(count + 1):
        start = time.perf_counter()
        scheduler._post(_TRIGGER, pmt.PMT_T)
        delays.append(arrivals.get() - start)
    top.stop()
    top.wait()
    return np.array(delays[1:])


def _transmitter_rate(n_tx: int, seconds: float = 5.0) -> float:
    """In rounds, with full queues, and wideband estimates of 20 users answering at once."""
    estimates = _estimates(20, 52, 2, n_tx)
    top, transmitter, traffic = (
        gr.top_block(),
        ceus.transmitter(n_tx, 20),
        ceus.traffic_source(20, 1500),
    )
    users = _Listener(
        lambda status: estimates * (messages.read_dict(status)["block"] == "ceus_framer")
    )
    sink = blocks.null_sink(gr.sizeof_gr_complex)
    for antenna in range(n_tx):
        top.connect((transmitter, antenna), (sink, antenna))
    top.msg_connect(transmitter, "status", users, "csi")
    top.msg_connect(users, "out", transmitter, "feedback")
    top.msg_connect(transmitter, "backlog", traffic, "backlog")
    top.msg_connect(traffic, "payload", transmitter, "payload")
    return steady_rate(top, lambda: sink.nitems_read(0), seconds, settle=1.5)


def rows() -> Iterator[Row]:
    gr_ceus.warm_up()
    matrix = rayleigh(8, 8).tolist()
    stock = partial(blocks.multiply_matrix_cc, matrix, gr.TPP_DONT)
    for buffer in (BUFFER_SAMPLES, 4 * BUFFER_SAMPLES):
        sides = (partial(_seconds_per_sample, make, buffer) for make in (ceus.precoder, stock))
        pair = in_turn(*sides, rounds=9)
        row = faster(
            f"precoder block, against `multiply_matrix_cc`, buffers of {buffer:,}", pair, "1.5×"
        )
        yield row._replace(
            measured=f"{1e-6 / pair.ours:.0f} MS/s", baseline=f"{1e-6 / pair.baseline:.0f} MS/s"
        )

    pair = in_turn(
        lambda: _seconds_per_estimate(ceus.scheduler()),
        lambda: _seconds_per_estimate(_Listener()),
        rounds=11,
    )
    row = faster("an estimate taken in, against an empty handler", pair, "0.5")
    yield row._replace(ratio=f"{1 / pair.ratio:.2f} of its rate")

    median, tail = np.percentile(_delays(), [50, 99])
    yield Row("trigger to schedule, median", duration(median))
    yield Row("trigger to schedule, 99th percentile", duration(tail))
    for n_tx, aim in [(4, "5 MS/s"), (8, "")]:
        yield Row(
            f"whole transmitter in rounds, M = {n_tx}",
            f"{_transmitter_rate(n_tx) / 1e6:.1f} MS/s",
            aim=aim,
        )
