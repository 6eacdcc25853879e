"""What the channel estimator and the decoder share: one user's antennas in, frames out."""

from threading import Lock
from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus import limits
from gr_ceus.blocks.base import Reporting
from gr_ceus.core.arguments import whole_number
from gr_ceus.link import sync
from gr_ceus.link.format import MAX_USER_ID, FrameFormat
from gr_ceus.link.header import Header

# Many receivers in one process would trade the GIL at every small NumPy call, and lose by it.
_one_at_a_time = Lock()


class FrameSink(Reporting, gr.sync_block):
    def __init__(self, name: str, user: int, n_rx: int, layout: FrameFormat) -> None:
        self.user = whole_number(user, "user", 0, MAX_USER_ID)
        self.layout = layout
        n_rx = whole_number(n_rx, "n_rx", 1, limits.MAX_RX)
        gr.sync_block.__init__(self, name, [np.complex64] * n_rx, None)
        self.finder = sync.FrameFinder(layout, n_rx, self.wants)

    def wants(self, header: Header) -> bool:
        raise NotImplementedError

    def read(self, frame: sync.Frame) -> None:
        raise NotImplementedError

    def start(self) -> bool:
        sync.warm_up()
        return True

    def status(self) -> dict[str, Any]:
        found = {"headers": self.finder.headers, "bad_headers": self.finder.bad_headers}
        return super().status() | {"user": self.user} | found

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        bad_before = self.finder.bad_headers
        with _one_at_a_time:
            for frame in self.finder.feed(input_items):
                try:
                    self.read(frame)
                except Exception as error:
                    self.reject(f"frame {frame.header.frame}", error)
                self.publish_status()
        if self.finder.bad_headers > bad_before >= 3 and not self.finder.headers:
            self.warn(
                f"user {self.user} finds frames but can read no header: the signal is too weak, "
                "or n_tx, fft_len or cp_len differs from the transmitter's"
            )
            self.publish_status()
        return len(input_items[0])
