"""Fills a block's output buffers from a second thread, while the block's own goes on."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np

from gr_ceus.phy.tx.burst_writer import BurstWriter


class Output:
    """Follows the writer's symbols: added, then taken for writing, then given to GNU Radio.

    A place in the buffers stays the block's until it is given, so it can be written meanwhile.
    With `wake`, that is done by a second thread, which calls it when it has finished.
    """

    def __init__(self, writer: BurstWriter, wake: Callable[[], None] | None = None) -> None:
        writer.clear()
        self.given = self._taken = writer.added
        self._writer, self._wake = writer, wake
        self._helper = ThreadPoolExecutor(1, "gr-ceus writer") if wake else None
        self._job: Future[None] | None = None
        self._begun: SimpleQueue[None] = SimpleQueue()
        self.took = 0.0
        """Seconds, for the last piece that was written."""

    def close(self) -> None:
        if self._helper:
            self._helper.shutdown()

    @property
    def is_empty(self) -> bool:
        return self.given == self._writer.added

    @property
    def is_waiting(self) -> bool:
        """Whether there are symbols to take or to give, which go before any new burst."""
        is_being_written = self._job is not None and not self._job.done()
        return self._taken < self._writer.added or not (self.is_empty or is_being_written)

    def give(self, room: int, addresses: Callable[[], np.ndarray]) -> int:
        """Write what fits into buffers with `room` symbols, and say how many of them are done."""
        writer, begun, done = self._writer, self.given, self._taken
        if self._job and not self._job.done() and done == writer.added:
            return 0
        if job := self._job:
            self._job = None
            job.result()
        self._taken = max(min(writer.added, begun + room), done)
        if self._taken > done:
            free = addresses() + (done - begun) * writer.symbol_bytes
            n_items = (self._taken - done) * writer.items_per_symbol
            if self._helper:
                self._job = self._helper.submit(self._write, free, n_items)
                self._job.add_done_callback(lambda _: self._wake and self._wake())
                self._begun.get()  # or it would wait for the GIL behind this thread's messages
            else:
                self._write(free, n_items)
                done = self._taken
        self.given = min(done, begun + room)
        return self.given - begun

    def _write(self, addresses: np.ndarray, n_items: int) -> None:
        began = time.monotonic()
        if self._helper:
            self._begun.put(None)
        self._writer.write(addresses, n_items)
        self.took = time.monotonic() - began
