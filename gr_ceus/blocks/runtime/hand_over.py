"""The hand-over of bursts: from a block's thread to the one that writes them, and to GNU Radio."""

import time
from collections.abc import Callable
from queue import Empty, Queue, SimpleQueue
from threading import Thread
from typing import NamedTuple

import numpy as np

from gr_ceus.phy.tx.burst_writer import BurstWriter


class _Piece(NamedTuple):
    """Symbols to write, into the buffers at `addresses`."""

    addresses: np.ndarray
    n_items: int


class HandOver:
    """Follows the writer's symbols: added, then assigned a place, then written, then given.

    A place in the output buffers stays the block's until it is given to GNU Radio, so it can be
    written while the block's thread reads messages. With `wake`, a second thread does that, one
    piece at a time, and calls `wake` after each. Without, `give` writes the piece itself.
    """

    def __init__(self, writer: BurstWriter, wake: Callable[[], None] | None = None) -> None:
        writer.clear()
        self.given = self._written = self._assigned = writer.added
        self.took = 0.0
        """Seconds, for the last piece that was written."""
        self._writer = writer
        self._to_write: SimpleQueue[_Piece | None] = SimpleQueue()
        self._begun: SimpleQueue[None] = SimpleQueue()
        # A SimpleQueue waits for good if its timeout runs out just as the wait begins.
        self._finished: Queue[Exception | None] = Queue()
        self._thread: Thread | None = None
        if wake:
            self._thread = Thread(None, self._serve, "gr-ceus writer", [wake], daemon=True)
            self._thread.start()

    def close(self) -> None:
        """Wait for the piece in hand, as its buffers may be freed after this."""
        if self._thread:
            self._to_write.put(None)
            self._thread.join()

    @property
    def is_empty(self) -> bool:
        return self.given == self._writer.added

    @property
    def is_waiting(self) -> bool:
        """Whether there are symbols to assign or to give, which go before any new burst."""
        return self._assigned < self._writer.added or self.given < self._written or self.has_news()

    def has_news(self) -> bool:
        """Whether the second thread has finished a piece, which `give` should pass on."""
        return not self._finished.empty()

    def wait(self, seconds: float | None) -> bool:
        """Wait for the second thread to finish a piece, and say whether it has."""
        try:
            error = self._finished.get(timeout=seconds)
        except Empty:
            return False
        self._written = self._assigned
        if error:
            raise error
        return True

    def give(self, room: int, addresses: Callable[[], np.ndarray]) -> int:
        """Write what fits into buffers with `room` symbols, and say how many of them are done."""
        writer, first = self._writer, self.given
        if self._written < self._assigned:
            if self._assigned == writer.added and not self.has_news():
                return 0
            self.wait(None)
        if (end := min(writer.added, first + room)) > self._assigned:
            free = addresses() + (self._assigned - first) * writer.symbol_bytes
            piece = _Piece(free, (end - self._assigned) * writer.items_per_symbol)
            self._assigned = end
            if self._thread:
                self._to_write.put(piece)
                self._begun.get()  # or it would wait for the GIL behind this thread's messages
            else:
                self._write(piece)
                self._written = end
        self.given = min(self._written, first + room)
        return self.given - first

    def _write(self, piece: _Piece) -> None:
        began = time.perf_counter()
        self._writer.write(*piece)
        self.took = time.perf_counter() - began

    def _serve(self, wake: Callable[[], None]) -> None:
        while (piece := self._to_write.get()) is not None:
            self._begun.put(None)
            try:
                self._write(piece)
                self._finished.put(None)
            except Exception as error:
                self._finished.put(error)
            wake()
