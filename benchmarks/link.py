"""The whole receiver and the whole transmitter, against GNU Radio's own OFDM blocks."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr

from benchmarks.timing import Row, faster, in_turn, rayleigh, steady_rate
from gr_ceus import blocks as ceus
from gr_ceus import messages
from gr_ceus.blocks.runtime.base import enlarge_buffers
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.channels.fading import frequency_response
from gr_ceus.mac.arq.reports import Acknowledgement
from gr_ceus.mac.arq.sender import ArqSender
from gr_ceus.phy.fec import MCS_TABLE, codec
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx.equalizer import equivalent_sinr_db
from gr_ceus.phy.tx.frames import FrameBuilder

SECONDS, ROUNDS = 2.0, 5
_LAYOUT = FrameFormat()
_FRAMES = 64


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
    """(rx, sample): two streams of the fastest 64-QAM in every frame, 1 dB above its threshold."""
    layout, arq, rng = _LAYOUT, ArqSender(0, 0), np.random.default_rng(0)
    mcs = max(i for i, each in enumerate(MCS_TABLE) if each.bits_per_symbol == 6)
    coder, builder = codec(mcs, layout.data_elements), FrameBuilder(layout)
    arq.queue.extend(rng.bytes(1500) for _ in range(8 * _FRAMES))
    bins = np.zeros((_FRAMES, layout.n_tx, layout.frame_symbols, layout.fft_len), np.complex64)
    for frame, streams in enumerate(bins):
        blocks_of = (arq.fill(0, coder.block_bytes, False)[0] for _ in range(2 * coder.n_blocks))
        both = b"".join(blocks_of)
        halves = both[: len(both) // 2], both[len(both) // 2 :]
        streams[:] = builder.build(Header(frame, True, (0, 0), (mcs, mcs)), halves)
    mixing = np.linalg.qr(rayleigh(2, 2))[0]
    heard = np.einsum("rs,fstk->rftk", mixing, bins[:, :2])
    preamble = np.einsum("rs,fstk->rftk", rayleigh(2, layout.n_tx) / 10, bins)
    heard[:, :, : layout.body_start] = preamble[:, :, : layout.body_start]
    symbols = np.fft.ifft(np.fft.ifftshift(heard, axes=3), norm="ortho")
    samples = np.concatenate([symbols[..., -layout.cp_len :], symbols], axis=3).reshape(2, -1)
    return samples + rayleigh(*samples.shape) * 10 ** (-(MCS_TABLE[mcs].threshold_db + 1) / 20)


def receiver() -> float:
    top, ours, sink = gr.top_block(), ceus.receiver(), blocks.message_debug()
    for antenna, samples in enumerate(served_samples()):
        source = blocks.vector_source_c(samples, True)
        enlarge_buffers(source, 65_536)
        top.connect(source, (ours, antenna))
    top.msg_connect(ours, "payload", sink, "store")
    rate = steady_rate(top, lambda: ours.decoder.nitems_read(0), SECONDS)
    counts = ours.decoder.counts
    assert counts["damaged_frames"] < 0.05 * counts["frames"], counts
    return 1 / rate


def stock_transmitter() -> float:
    top, sink = gr.top_block(), blocks.null_sink(gr.sizeof_gr_complex)
    stock = _stock_transmitter(top)
    top.connect(stock, sink)
    return 1 / steady_rate(top, lambda: sink.nitems_read(0), SECONDS)


@cache
def _moving_estimates() -> list[list[Any]]:
    channel = open_channel(ChannelOptions(users=10, wideband=True, doppler_hz=5))
    soundings = []
    for frame in range(3000):
        h = frequency_response(channel.taps(0, frame * _LAYOUT.frame_len / 5e6))
        noisy = (h + 0.03 * rayleigh(*h.shape, seed=frame)).astype(np.complex64)
        soundings.append(
            [
                messages.write_estimate(k, each, 1.0, None, frame, 1e-3)
                for k, each in enumerate(noisy)
            ]
        )
    return soundings


def transmitter() -> float:
    """Seconds for each sample of each antenna. Every user answers every sounding."""
    top, sink = gr.top_block(), blocks.null_sink(gr.sizeof_gr_complex)
    ours = ceus.transmitter(8, 10, pipelined=True, lead_time=0)
    traffic, soundings = ceus.traffic_source(10, 1500), _moving_estimates()
    post, feedback = ours.framer.gateway._post, pmt.intern("feedback")

    def answer(burst: Any, frames: Any) -> None:
        for slot, *_ in frames:
            for estimate in soundings[slot.frame]:
                post(feedback, estimate)
        for slot, header, _, _ in unreported:
            for user in set(header.users):
                post(feedback, _report(ours.framer.mac, slot, header, user))
        unreported[:] = frames

    unreported: list[Any] = []
    ours.framer.watch = answer
    for antenna in range(8):
        top.connect((ours, antenna), (sink, antenna))
    top.msg_connect(ours, "backlog", traffic, "backlog")
    top.msg_connect(traffic, "payload", ours, "payload")
    rate = 8 * steady_rate(top, lambda: sink.nitems_read(0), SECONDS)
    status = ours.framer.status()
    assert status["sent"] > 10 * status["frames"] and not status["rejected"], status
    return 1 / rate


def _report(sender: Any, slot: Any, header: Header, user: int) -> Any:
    own = header.streams_of(user)
    sinr_db = equivalent_sinr_db(slot.schedule.stream_sinr.T[own])
    heard = Acknowledgement(header.session, 0, [], sender.queues[user].sent, [])
    return messages.write_report(
        messages.Report(user, header.frame, np.array(own), sinr_db, False, heard)
    )


def _row(work: str, ours: Callable[[], float], stock: Callable[[], float], aim: str) -> Row:
    pair = in_turn(ours, stock, ROUNDS)
    return faster(work, pair, aim)._replace(
        measured=f"{1e-6 / pair.ours:.1f} MS/s", baseline=f"{1e-6 / pair.baseline:.1f} MS/s"
    )


def rows() -> Iterator[Row]:
    yield _row("whole receiver, against `digital.ofdm_rx`", receiver, stock_receiver, "1.2×")
    yield _row(
        "whole transmitter, pipelined, samples × antennas, against `digital.ofdm_tx`",
        transmitter,
        stock_transmitter,
        "1.5×",
    )
