import json
import os
import random
import socket
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pmt
from gnuradio import blocks, gr

from gr_ceus import messages
from tests.helpers import ROOT, wait_until


class Heard:
    """The messages of one output port."""

    def __init__(self):
        self.sink = blocks.message_debug()

    def __len__(self):
        return self.sink.num_messages()

    def __getitem__(self, index):
        """Waits for the message, unless it is counted from the end."""
        wait_until(lambda: len(self) > max(index, 0))
        return self.sink.get_message(index % len(self))

    def all(self):
        return [self[index] for index in range(len(self))]

    def status_when(self, key, value):
        wait_until(lambda: len(self) and messages.read_dict(self[-1]).get(key) == value)
        return messages.read_dict(self[-1])


class OpenEnded(gr.sync_block):
    """Plays (sample, port) and then idles. A source that ends would cut off messages under way."""

    def __init__(self, samples):
        gr.sync_block.__init__(self, "open_ended", None, [np.complex64] * samples.shape[1])
        self.rest = samples

    def work(self, input_items, output_items):
        now, self.rest = np.split(self.rest, [len(output_items[0])])
        for output, stream in zip(output_items, now.T, strict=True):
            output[: len(now)] = stream
        return len(now)


class Rig:
    """A flowgraph that holds its Python blocks."""

    def __init__(self, top):
        self.top, self.held = top, []

    def hear(self, block, port):
        heard = Heard()
        self.top.msg_connect(block, port, heard.sink, "store")
        self.held += [block, heard]
        return heard

    def record(self, block, n_ports, vlen=1):
        sinks = [blocks.vector_sink_c(vlen) for _ in range(n_ports)]
        for port, sink in enumerate(sinks):
            self.top.connect((block, port), sink)
        self.held.append(block)
        return sinks

    def play(self, streams, block, vlen=1, tags=()):
        for port, stream in enumerate(streams):
            source = blocks.vector_source_c(
                np.ravel(stream), False, vlen, [] if port else list(tags)
            )
            self.top.connect(source, (block, port))
        self.held.append(block)

    def stop(self):
        self.top.stop()
        self.top.wait()


def post(block, port, message=pmt.PMT_T):
    block.to_basic_block()._post(pmt.intern(port), message)


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def pdu(data=None, **metadata):
    """Built with pmt alone, as an outside program would."""
    if not isinstance(data, pmt.pmt_base):
        data = pmt.init_c32vector(np.size(data), np.ravel(data).tolist())
    return pmt.cons(pmt.to_pmt(metadata), data)


def free_ports(count):
    """The first of `count` adjacent ports, below those that the system hands out by itself."""
    while True:
        first = random.randrange(10_000, 30_000)
        try:
            with ExitStack() as stack:
                for port in range(first, first + count):
                    stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
        except OSError:
            continue


def run_alone(*scenario):
    command = [sys.executable, "-m", "tests.blocks.scenarios", *scenario]
    done = subprocess.run(
        command,
        cwd=ROOT,
        env=os.environ | {"GR_CONF_LOG_LOG_FILE": "stderr"},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr
