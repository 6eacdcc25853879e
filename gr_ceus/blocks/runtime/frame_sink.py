"""What the channel estimator and the decoder share: one user's antennas in, frames out."""

from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus.blocks.runtime import compilation, quiet
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.blocks.runtime.raw_block import samples_at
from gr_ceus.mac.arq import segments
from gr_ceus.mac.config import Preset, ReceiverConfig
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx import finder


class FrameSink(Reporting, gr.sync_block):
    """A block that finds frames, and has `read` make use of them.

    Counters:
        user: Its own id.
        headers: Frame headers read.
        bad_headers: Frames found whose header could not be read.
        foreign_headers: Headers of another base station.
        trouble: The likely cause, if anything is wrong with what it hears.
    """

    CONFIGS = (FrameFormat, ReceiverConfig, Preset)
    takes_vectors = False
    """Whether one port carries all antennas, a vector for each sample."""

    def __init__(self, name: str, given: dict[str, Any]) -> None:
        self.layout, self._config = FrameFormat.of(given), ReceiverConfig.of(given)
        self.user = self._config.user
        n_rx = self._config.n_rx
        ports = [np.dtype(("c8", (n_rx,)))] if self.takes_vectors else [np.complex64] * n_rx
        gr.sync_block.__init__(self, name, ports, None)
        self.finder = finder.FrameFinder(self.layout, n_rx, self.wants, self._config.cell_id)
        self._readers = [self]
        self._cause: str | None = None

    def lead(self, other: "FrameSink") -> None:
        """Find frames for `other` too, which has the same samples and need not look at them."""
        other.finder, other._readers = self.finder, []
        self._readers.insert(0, other)

    def wants(self, header: Header) -> bool:
        """Whether the body of a frame is needed."""
        return False

    def read(self, found: finder.Found) -> None:
        raise NotImplementedError

    def start(self) -> bool:
        compilation.finish()
        finder.warm_up()
        segments.warm_up()
        finder.prepare(self.layout)
        quiet.hold(self)
        return super().start()

    def stop(self) -> bool:
        quiet.release(self)
        return super().stop()

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "user": self.user,
            "headers": self.finder.headers,
            "bad_headers": self.finder.bad_headers,
            "foreign_headers": self.finder.foreign_headers,
            "trouble": self.finder.diagnosis.cause,
        }

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._readers:
            self._find(input_items)
        return len(input_items[0])

    def handle_general_work(self, n_items: int, available: Any, inputs: Any, outputs: Any) -> int:
        """A radio delivers few samples at a time, so each call must be cheap."""
        if type(self).work is not FrameSink.work:
            return super().handle_general_work(n_items, available, inputs, outputs)
        if self._readers and self.takes_vectors:
            self._find(list(samples_at(inputs[0], n_items, self._config.n_rx).T))
        elif self._readers:
            self._find([samples_at(port, n_items) for port in inputs])
        self.gateway.consume_each(n_items)
        return n_items

    def _find(self, antennas: list[np.ndarray]) -> None:
        for found in self.finder.feed(antennas):
            for reader in self._readers:
                try:
                    reader.read(found)
                except Exception as error:
                    reader.reject(f"frame {found.header.frame}", error)
            self._name_trouble()
        self._name_trouble()

    def _name_trouble(self) -> None:
        if (cause := self.finder.diagnosis.cause) != self._cause:
            self._cause = cause
            if cause:
                self.reject(f"user {self.user}", cause, count=0)
                for reader in self._readers:
                    reader.last_error = self.last_error
