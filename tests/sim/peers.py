"""The test's ends of the simulator's sockets."""

from itertools import pairwise

import numpy as np
import pmt
import zmq

from gr_ceus.messages.samples import Tag, tag_header
from gr_ceus.sim.air.process import SimulatorProcess


def wire_tag(offset, key, value):
    return Tag(offset, b"".join(map(pmt.serialize_str, (pmt.intern(key), value, pmt.PMT_F))))


def send(push, samples, marks=(), cuts=()):
    """`marks` are (offset, key, value), and `cuts` say where one message ends."""
    for start, end in pairwise([0, *cuts, len(samples)]):
        here = [wire_tag(at - start, *rest) for at, *rest in marks if start <= at < end]
        push.send(tag_header(start, here) + samples[start:end].tobytes())


def pull_from(sockets, address):
    pull = sockets.socket(zmq.PULL)
    pull.connect(address)
    return pull


def receive(pull, count):
    data = b""
    while len(data) < 8 * count:
        data += pull.recv()
    return np.frombuffer(data, np.complex64)


def started(sockets, words):
    push = sockets.socket(zmq.PUSH)
    push.bind("tcp://127.0.0.1:*")
    return push, SimulatorProcess(f"--tx {push.getsockopt_string(zmq.LAST_ENDPOINT)} {words}")
