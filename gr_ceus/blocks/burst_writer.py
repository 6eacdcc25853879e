"""Writes the framer's bursts, with their tags, into however much room its buffers have."""

import ctypes
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt

from gr_ceus.link.format import FrameFormat
from gr_ceus.link.frames import FrameBuilder
from gr_ceus.messages import tags
from gr_ceus.messages.pdu import Pmt
from gr_ceus.station.pacing import Burst
from gr_ceus.station.sender import Frame


class _Piece(NamedTuple):
    n_symbols: int
    frame: Frame | None  # None for silence
    marks: list[tuple[int, Pmt, Pmt]]  # symbol, key and value


class BurstWriter:
    """Each symbol is one item, a vector of FFT bins."""

    def __init__(self, layout: FrameFormat) -> None:
        self.items_per_symbol = 1
        self.item: Any = (np.complex64, layout.fft_len)
        self._layout = layout
        self._builder = FrameBuilder(layout)
        self._pieces: deque[_Piece] = deque()
        self._done = 0  # symbols of the first piece

    @property
    def is_empty(self) -> bool:
        return not self._pieces

    def clear(self) -> None:
        self._pieces.clear()
        self._done = 0

    def add(self, burst: Burst, frames: list[Frame]) -> None:
        layout, pieces, symbol = self._layout, [], 0
        for frame in frames:
            slot = frame.slot
            if slot.first_symbol > symbol:
                pieces.append(_Piece(slot.first_symbol - symbol, None, []))
            marks = [(0, tags.UNPRECODED, pmt.PMT_T)]
            if slot.sounding:
                marks.append((0, tags.SOUNDING, pmt.from_long(frame.header.frame)))
            if slot.schedule:
                marks.append((layout.body_start, tags.SCHEDULE, slot.schedule.source))
            length = layout.frame_symbols if slot.schedule else layout.bare_symbols
            pieces.append(_Piece(length, frame, marks))
            symbol = slot.first_symbol + length
        if burst.n_symbols > symbol:
            pieces.append(_Piece(burst.n_symbols - symbol, None, []))
        n_samples = burst.n_symbols * layout.symbol_len
        pieces[0].marks.append((0, tags.BURST_LENGTH, pmt.from_long(n_samples)))
        if burst.start_ns is not None:
            pieces[0].marks.append((0, tags.TX_TIME, tags.write_time(burst.start_ns)))
        self._pieces += pieces

    def write(
        self,
        outputs: np.ndarray,
        n_items: int,
        first: int,
        add_tag: Callable[[int, int, Pmt, Pmt], None],
    ) -> int:
        """Fill the buffers at the addresses `outputs`, and return with how many items.

        They have room for `n_items`, which are numbered from `first`.
        """
        step = self.items_per_symbol
        written, room = 0, n_items // step
        symbol_bytes = step * np.dtype(self.item).itemsize
        while self._pieces and written < room:
            (length, frame, marks), done = self._pieces[0], self._done
            count = min(length - done, room - written)
            targets = outputs + written * symbol_bytes
            if frame:
                if not done:
                    self._builder.build(frame.header, frame.contents)
                self._draw(frame, done, count, targets)
            else:
                for target in targets.tolist():
                    ctypes.memset(target, 0, count * symbol_bytes)
            for symbol, key, value in marks:
                if done <= symbol < done + count:
                    add_tag(0, first + (written + symbol - done) * step, key, value)
            written += count
            self._done = (done + count) % length
            if not self._done:
                self._pieces.popleft()
        return written * step

    def _draw(self, frame: Frame, first: int, count: int, targets: np.ndarray) -> None:
        """Write `count` symbols of the frame that has been built."""
        streams = self._builder.streams[:, first : first + count]
        for target, bins in zip(targets.tolist(), streams, strict=True):
            ctypes.memmove(target, bins.ctypes.data, bins.nbytes)
