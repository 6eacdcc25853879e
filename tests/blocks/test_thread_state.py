import threading
import weakref

import numpy as np
from gnuradio import blocks, gr

from gr_ceus.blocks.runtime.base import Reporting


class Memory:
    pass


class Sink(Reporting, gr.sync_block):
    """Keeps something in a thread-local, which lives exactly as long as the thread's state."""

    def __init__(self):
        gr.sync_block.__init__(self, "sink", [np.float32], None)
        self.open_ports([], [])
        self.own, self.memories = threading.local(), []

    def work(self, inputs, outputs):
        if not hasattr(self.own, "memory"):
            self.own.memory = Memory()
            self.memories.append(weakref.ref(self.own.memory))
        return 1


def test_a_block_keeps_one_state_while_it_runs_and_none_after():
    top, sink = gr.top_block(), Sink()
    top.connect(blocks.vector_source_f([0] * 20), sink)
    top.run()
    assert [memory() for memory in sink.memories] == [None]
