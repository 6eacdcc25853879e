"""The whole base station on the recommended link: flat out, and on the wall clock.

Two cores cannot run ten receivers in real time. So real receivers' CSI reports are taped in the
demo's closed loop, and played back. Acknowledgements say that all has arrived, at the SINR planned.
"""

import queue
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from threading import Thread
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from benchmarks.link import SECONDS, against_stock, stock_transmitter
from benchmarks.timing import Row, steady_rate
from gr_ceus import blocks as ceus
from gr_ceus import messages
from gr_ceus.mac.arq.reports import Acknowledgement
from gr_ceus.mac.frame_filler import Frame
from gr_ceus.messages.pdu import with_metadata
from gr_ceus.phy.fec.mcs import equivalent_sinr_db
from gr_ceus.sim.loop.demo import Demo

RATE, LEAD_TIME, FEEDBACK_DELAY, WALL_SECONDS = 5e6, 0.01, 0.002, 15
TAPE_SECONDS, _FRAMES = 3.0, 3000
_FEEDBACK, _TX_TIME, _ASYNC = map(pmt.intern, ("feedback", "tx_time", "async_msgs"))


@cache
def tape() -> list[list[Any]]:
    """Each frame's CSI reports, for ten users at 5 Hz who pace to and fro along the tape."""
    demo = Demo({"testbed": True, "doppler_hz": 5.0, "seconds": TAPE_SECONDS})
    loopback, heard = demo.loopback(), blocks.message_debug()
    loopback.top.msg_connect(loopback.bank, "feedback", heard, "store")
    loopback.run_to_end()
    by_frame = defaultdict(list)
    for message in map(heard.get_message, range(heard.num_messages())):
        if not messages.is_report(message):
            by_frame[messages.read_estimate(message).frame].append(message)
    there = [by_frame[frame] for frame in sorted(by_frame)]
    loop = there + there[-2:0:-1]
    return [
        [
            with_metadata(each, {"frame": frame, "time": float(frame)})
            for each in loop[frame % len(loop)]
        ]
        for frame in range(_FRAMES)
    ]


def _acknowledgements(station: Any, frame: Frame) -> Iterator[Any]:
    header, schedule = frame.header, frame.slot.schedule
    if header.users:
        sinr_db = np.array(equivalent_sinr_db(schedule.stream_sinr.T))
    measured = {user: (own := header.streams_of(user), sinr_db[own]) for user in set(header.users)}
    for user, _, _ in frame.grants:
        measured[user] = [station.framer.layout.n_tx], 10 * np.log10([schedule.unbeamed_sinr[user]])
    for user, (own, db) in measured.items():
        heard = Acknowledgement(header.session, 0, [], station.framer.queues.peek(user).sent, [])
        report = messages.Report(user, header.frame, np.array(own), db, False, heard)
        yield messages.write_report(report)


def _flowgraph(
    traffic: str, **settings: Any
) -> tuple[gr.top_block, Any, Any, Callable[[Any], None]]:
    top, sink = gr.top_block(), blocks.null_sink(gr.sizeof_gr_complex)
    station = ceus.transmitter(8, 10, preset="recommended", **settings)
    station.framer.mac.session = 0  # that of the tape
    source = ceus.traffic_source(10, 1500, traffic)
    for antenna in range(8):
        top.connect((station, antenna), (sink, antenna))
    top.msg_connect(station, "backlog", source, "backlog")
    top.msg_connect(source, "payload", station, "payload")
    return top, station, sink, partial(station.framer.gateway._post, _FEEDBACK)


def flat_out(algorithm: str = "conditional_entropy", traffic: str = "full") -> float:
    """Seconds for each sample of each antenna. Feedback comes two frames late, as on the air."""
    top, station, sink, post = _flowgraph(traffic, algorithm=algorithm, lead_time=0)
    reports = tape()
    held: list[Any] = []

    def answer(burst: Any, frames: list[Frame]) -> None:
        for message in held:
            post(message)
        held[:] = [*reports[frames[0].slot.frame], *_acknowledgements(station, frames[0])]

    station.framer.watch = answer
    rate = 8 * steady_rate(top, lambda: sink.nitems_read(0), SECONDS)
    status = station.status()
    assert status["sent"] > 30 * status["frames"] and not status["rejected"], status
    return 1 / rate


class _Radio(gr.sync_block):
    """Notes the bursts that come in time, and reports the others as UHD does."""

    def __init__(self) -> None:
        gr.sync_block.__init__(self, "radio", [np.complex64], None)
        self.message_port_register_out(_ASYNC)
        self.in_time: list[float] = []

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        for tag in self.get_tags_in_window(0, 0, len(inputs[0]), _TX_TIME):
            if (start := sum(pmt.to_python(tag.value))) > time.time():
                self.in_time.append(start)
            else:
                late = pmt.list1(pmt.intern("time_error"))
                event = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), late)
                self.message_port_pub(_ASYNC, pmt.cons(pmt.intern("uhd_async_msg"), event))
        return len(inputs[0])


def on_the_wall_clock(
    algorithm: str = "conditional_entropy", traffic: str = "full"
) -> tuple[float, float]:
    """The share of the air that frames filled in time, and the lead time at the end."""
    top, station, _, post = _flowgraph(
        traffic, algorithm=algorithm, sample_rate=RATE, lead_time=LEAD_TIME
    )
    radio, reports, layout = _Radio(), tape(), station.framer.layout
    top.connect(station, radio)
    top.msg_connect(radio, "async_msgs", station, "async_msgs")
    due: queue.SimpleQueue[tuple[float, list[Any]] | None] = queue.SimpleQueue()

    def answer(burst: Any, frames: list[Frame]) -> None:
        back, symbol = burst.start_ns / 1e9 + FEEDBACK_DELAY, layout.symbol_len / RATE
        due.put((back + layout.ndp_symbols * symbol, reports[frames[0].slot.frame]))
        due.put((back + layout.frame_symbols * symbol, [*_acknowledgements(station, frames[0])]))

    def play() -> None:
        for at, feedback in iter(due.get, None):
            time.sleep(max(at - time.time(), 0))
            for message in feedback:
                post(message)

    station.framer.watch = answer
    Thread(target=play, daemon=True).start()
    top.start()
    first = time.time() + 1
    time.sleep(1 + WALL_SECONDS)
    lead_time = station.status()["lead_time"]
    top.stop()
    top.wait()
    due.put(None)
    count = sum(first <= start < first + WALL_SECONDS for start in radio.in_time)
    return count * (layout.frame_len + layout.gap_len) / RATE / WALL_SECONDS, lead_time


def rows() -> Iterator[Row]:
    for name, case, aims in [
        ("full queues", ("conditional_entropy", "full"), ("1.1×", "97 %")),
        ("`3full+7voice`", ("conditional_entropy", "3full+7voice"), ("1.1×", "97 %")),
        ("`streams`", ("streams", "full"), ("", "")),
    ]:
        work = f"whole station, {name}, samples × antennas, against `digital.ofdm_tx`"
        yield against_stock(work, partial(flat_out, *case), stock_transmitter, aims[0])
        share, lead_time = on_the_wall_clock(*case)
        measured = f"{100 * share:.1f} %, with a lead time of {1e3 * lead_time:.1f} ms at the end"
        yield Row(f"air filled in time at 5 MS/s, {name}", measured, aim=aims[1])
