"""The whole receiver on the recommended link, against GNU Radio's own OFDM blocks."""

from collections.abc import Callable, Iterator
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr

from benchmarks.timing import Row, faster, in_turn, rayleigh, steady_rate
from gr_ceus import blocks as ceus
from gr_ceus.blocks.runtime.base import enlarge_buffers
from gr_ceus.sim.loop.demo import Demo

SECONDS, ROUNDS = 2.0, 5


def _stock_transmitter(top: gr.top_block) -> Any:
    data = blocks.vector_source_b(list(np.random.default_rng(0).bytes(30_000)), True)
    packets = blocks.stream_to_tagged_stream(1, 1, 300, "length")
    stock = digital.ofdm_tx(64, 16, "length", bps_payload=2)
    top.connect(data, packets, stock)
    return stock


@cache
def _stock_samples() -> np.ndarray:
    top, sink = gr.top_block(), blocks.vector_sink_c()
    stock = _stock_transmitter(top)
    top.connect(stock, blocks.head(gr.sizeof_gr_complex, 1_000_000), sink)
    top.run()
    samples = np.array(sink.data()) / 64
    return samples + 0.003 * rayleigh(len(samples))


def stock_receiver() -> float:
    """Seconds for each sample."""
    top, source = gr.top_block(), blocks.vector_source_c(_stock_samples(), True)
    stock, sink = digital.ofdm_rx(64, 16, "frame", "length", bps_payload=2), blocks.null_sink(1)
    top.connect(source, stock, sink)
    rate = steady_rate(top, lambda: source.nitems_written(0), SECONDS)
    assert sink.nitems_read(0), "the stock receiver decoded nothing"
    return 1 / rate


@cache
def served_samples() -> np.ndarray:
    """(rx, sample): what the one user of a closed loop heard, at 22 dB and with 8 taps."""
    demo = Demo({"testbed": True, "users": 1, "snr_db": 22.0, "seconds": 0.6})
    loopback, tape = demo.loopback(), blocks.vector_sink_c(2)
    loopback.top.connect(loopback.bank.sources[0], tape)
    loopback.run_to_end()
    return np.array(tape.data(), np.complex64).reshape(-1, 2).T


def receiver() -> float:
    """Seconds for each sample, replayed from a file for each antenna."""
    top, ours, sink = gr.top_block(), ceus.receiver(preset="recommended"), blocks.message_debug()
    with TemporaryDirectory() as folder:
        for antenna, samples in enumerate(served_samples()):
            samples.tofile(path := f"{folder}/{antenna}")
            source = blocks.file_source(gr.sizeof_gr_complex, path, True)
            enlarge_buffers(source, 65_536)
            top.connect(source, (ours, antenna))
        top.msg_connect(ours, "payload", sink, "store")
        rate = steady_rate(top, lambda: ours.decoder.nitems_read(0), SECONDS)
    counts = ours.decoder.counts
    assert counts["delivered_bytes"] > 20_000 * counts["frames"] > 0, counts
    return 1 / rate


def stock_transmitter() -> float:
    top, sink = gr.top_block(), blocks.null_sink(gr.sizeof_gr_complex)
    stock = _stock_transmitter(top)
    top.connect(stock, sink)
    return 1 / steady_rate(top, lambda: sink.nitems_read(0), SECONDS)


def against_stock(
    work: str, ours: Callable[[], float], stock: Callable[[], float], aim: str
) -> Row:
    pair = in_turn(ours, stock, ROUNDS)
    return faster(work, pair, aim)._replace(
        measured=f"{1e-6 / pair.ours:.1f} MS/s", baseline=f"{1e-6 / pair.baseline:.1f} MS/s"
    )


def rows() -> Iterator[Row]:
    yield against_stock("whole receiver, against `digital.ofdm_rx`", receiver, stock_receiver, "2×")
