"""Runs that measure or cap memory, and so need a process of their own."""

import json
import resource
import sys

import numpy as np
import pmt
import psutil
from gnuradio import gr

from gr_ceus import blocks, limits, messages
from tests.helpers import rayleigh, wait_until
from tests.rigs import Rig, pdu, post

rig = Rig(gr.top_block())


def feed(scheduler, estimates):
    """As fast as the scheduler takes them."""
    for estimate in estimates:
        post(scheduler, "csi", estimate)
    wait_until(lambda: not scheduler.nmsgs(pmt.intern("csi")))


def million_estimates():
    scheduler = blocks.scheduler()
    rig.hear(scheduler, "schedule")
    rig.top.start()
    batch = [messages.write_estimate(user, h) for user, h in enumerate(rayleigh(100, 2, 8))] * 100
    sizes = []
    for _ in range(100):
        feed(scheduler, batch)
        post(scheduler, "trigger")
        sizes.append(psutil.Process().memory_info().rss)
    wait_until(lambda: scheduler.counts["schedules"] == 100)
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


if __name__ == "__main__":
    try:
        print(json.dumps(globals()[sys.argv[1]]()))
    finally:
        rig.stop()
