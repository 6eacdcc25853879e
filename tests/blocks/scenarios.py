"""Runs that measure or limit the whole process, and so need one of their own."""

import gc
import json
import os
import resource
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pmt
import psutil
from gnuradio import blocks as stock
from gnuradio import gr
from gnuradio import pdu as stock_pdu
from threadpoolctl import ThreadpoolController

from gr_ceus import blocks, messages
from gr_ceus.settings import limits
from tests.blocks.test_flowgraphs import Loop
from tests.helpers import rayleigh, wait_until
from tests.rigs import OpenEnded, Rig, pdu, post

rig = Rig(gr.top_block())


def feed(scheduler, estimates):
    """As fast as the scheduler takes them."""
    send, csi = scheduler.to_basic_block()._post, pmt.intern("csi")
    for estimate in estimates:
        send(csi, estimate)
    wait_until(lambda: not scheduler.nmsgs(csi))


def many_estimates():
    scheduler = blocks.scheduler()
    rig.hear(scheduler, "schedule")
    rig.top.start()
    batch = [messages.write_estimate(user, h) for user, h in enumerate(rayleigh(100, 2, 8))] * 20
    sizes = []
    for _ in range(40):
        for _ in range(5):  # each too short to pass for a flood, however the host stalls
            feed(scheduler, batch)
        post(scheduler, "trigger")
        sizes.append(psutil.Process().memory_info().rss)
    wait_until(lambda: scheduler.counts["schedules"] == 40)
    return scheduler.counts["estimates"], sizes[-1] - sizes[9]


def past_the_limits():
    many, wide = blocks.scheduler(n_tx=2), blocks.scheduler(n_tx=256)
    rig.hear(many, "schedule"), rig.hear(wide, "schedule")
    rig.top.start()
    cap = psutil.Process().memory_info().vms + 900_000_000
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    feed(
        many, (messages.write_estimate(user, [[1, 1j]]) for user in range(limits.MAX_USERS + 1000))
    )
    sizes = {"user": 0, "n_rx": 1, "n_tx": 2}
    feed(
        many, [pdu([1, 1], **sizes | {key: 2**31 - 1}) for key in ("n_rx", "n_tx", "n_subcarriers")]
    )
    post(many, "trigger")
    feed(wide, [messages.write_estimate(0, np.ones((4096, 2, 256), np.complex64))])
    for user in range(17):
        feed(wide, [messages.write_estimate(user, np.ones((4096, 1, 256), np.complex64))])
    wait_until(lambda: many.counts["schedules"] and wide.counts["rejected"] == 2)
    return many.status(), wide.status()


def unreferenced_blocks():
    class Wrapper(gr.hier_block2):
        def __init__(self):
            gr.hier_block2.__init__(self, "wrapper", *[gr.io_signature(1, 1, 8)] * 2)
            self.connect(self, blocks.precoder(1, 1), self)

    sink = stock.vector_sink_c()
    rig.top.connect(stock.vector_source_c([0] * 100), blocks.precoder(1, 1), Wrapper(), sink)
    rig.top.connect(blocks.transmitter(1, 1), blocks.receiver(0, 1, 1))
    rig.top.msg_connect(blocks.traffic_source(), "payload", blocks.traffic_sink(), "payload")
    gc.collect()
    rig.top.start()
    return wait_until(lambda: len(sink.data()) == 100)


def flood(port):
    """16,000 PDUs a second for user 0 on one port, and meanwhile 300 payloads for user 1.

    That is far more than the link carries, and yet leaves a busy host the time to run it.
    """
    loop = Loop(rig, pipelined=True, round_timeout=5.0)
    to_pdu = stock_pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    address = stock_pdu.pdu_set(pmt.intern("user"), pmt.from_long(0))
    source = stock.vector_source_b(list(range(250)), True), stock.throttle(1, 8e6)
    rig.top.connect(*source, stock.stream_to_tagged_stream(1, 1, 500, "packet_len"), to_pdu)
    rig.top.msg_connect(to_pdu, "pdus", address, "pdus")
    rig.top.msg_connect(address, "pdus", loop.station, port)
    parts = loop.station.framer, loop.station.scheduler

    def counted():
        names = ("shed", "dropped", "rejected")
        return sum(part.counts.get(name, 0) for part in parts for name in names)

    rig.top.start()
    wait_until(lambda: counted() > 30_000)
    before, so_far = psutil.Process().memory_info().rss, counted()
    for batch in range(1, 4):
        loop.post(1, [bytes(500)] * 100)
        wait_until(lambda batch=batch: len(loop.heard[1]) == 100 * batch)
    wait_until(lambda: counted() > so_far + 130_000)
    return len(loop.heard[1]), counted() - so_far, psutil.Process().memory_info().rss - before


def blas_threads(chosen=None):
    """With two receivers running, then one, then none."""
    os.environ.pop("OPENBLAS_NUM_THREADS")
    os.environ |= {"OPENBLAS_NUM_THREADS": chosen} if chosen else {}
    blas = ThreadpoolController().select(user_api="blas")
    with ThreadPoolExecutor() as aside:  # or this thread alone could change the limit again
        aside.submit(blas.limit, limits=2).result()
    rigs, counts = [rig, Rig(gr.top_block())], []
    for each in rigs:
        receiver = blocks.receiver(n_rx=1)
        each.held.append(source := OpenEnded(np.zeros((100, 1), np.complex64)))
        each.top.connect(source, receiver)
        each.top.start()
        wait_until(lambda decoder=receiver.decoder: decoder.nitems_read(0))
    for each in [*rigs, rig]:
        counts.append(max(library["num_threads"] for library in blas.info()))
        each.stop()
    return counts


if __name__ == "__main__":
    try:
        print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
    finally:
        rig.stop()
