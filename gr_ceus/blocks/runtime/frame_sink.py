"""What the channel estimator and the decoder share: one user's antennas in, frames out."""

import time
from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus.blocks.runtime import compilation
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.blocks.runtime.raw_block import samples_at
from gr_ceus.host import quiet
from gr_ceus.mac.config import RECEIVER_SETTINGS, Preset, ReceiverConfig
from gr_ceus.mac.user import Event, Trouble, User
from gr_ceus.phy.grid import FrameFormat


class FrameSink(Reporting, gr.sync_block):
    """A block around the plain user `mac`. It hands each piece of news to `tell`.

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
        self.mac = User(**{key: given[key] for key in RECEIVER_SETTINGS if key in given})
        self.layout, self.user, n_rx = self.mac.layout, self.mac.config.user, self.mac.config.n_rx
        ports = [np.dtype(("c8", (n_rx,)))] if self.takes_vectors else [np.complex64] * n_rx
        gr.sync_block.__init__(self, name, ports, None)
        self._listeners = [self]

    def lead(self, estimator: "FrameSink") -> None:
        """Do the work of an `estimator` too, which has the same samples and need not read them."""
        self.mac.reporter = estimator.mac.reporter
        estimator.mac, estimator._listeners = self.mac, []
        self._listeners.append(estimator)

    def tell(self, event: Event) -> None:
        """Pass on what is news to this block's ports and counters."""
        raise NotImplementedError

    def start(self) -> bool:
        quiet.hold(self)  # first, as OpenBLAS aborts if a hundred receivers all start its threads
        compilation.finish()
        if self._listeners:
            self.mac.prepare()
        return super().start()

    def stop(self) -> bool:
        quiet.release(self)
        return super().stop()

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "user": self.user,
            "headers": self.mac.finder.headers,
            "bad_headers": self.mac.finder.bad_headers,
            "foreign_headers": self.mac.finder.foreign_headers,
            "trouble": self.mac.finder.diagnosis.cause,
        }

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._listeners:
            self._receive(input_items)
        return len(input_items[0])

    def handle_general_work(self, n_items: int, available: Any, inputs: Any, outputs: Any) -> int:
        """A radio delivers few samples at a time, so each call must be cheap."""
        if type(self).work is not FrameSink.work:
            return super().handle_general_work(n_items, available, inputs, outputs)
        if self._listeners and self.takes_vectors:
            self._receive(list(samples_at(inputs[0], n_items, self.mac.config.n_rx).T))
        elif self._listeners:
            self._receive([samples_at(port, n_items) for port in inputs])
        self.gateway.consume_each(n_items)
        return n_items

    def _receive(self, antennas: list[np.ndarray]) -> None:
        for event in self.mac.receive(antennas, time.time()):
            if isinstance(event, Trouble):
                self._report_trouble(event)
                continue
            for listener in self._listeners:
                listener.tell(event)

    def _report_trouble(self, trouble: Trouble) -> None:
        if trouble.frame is None:
            self.reject(f"user {self.user}", trouble.cause, count=0)
        else:
            self.reject(f"frame {trouble.frame}", trouble.cause)
        for listener in self._listeners:
            listener.last_error = self.last_error
