"""Writes bursts into however much room the buffers have: as FFT bins, or as samples."""

import ctypes
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.core.precoding import mixing
from gr_ceus.phy import ofdm
from gr_ceus.phy.carriers import BinMaps
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.phy.tx.frames import FrameBuilder


class FrameContents(NamedTuple):
    """All that the PHY needs to send one frame."""

    header: Header
    code_blocks: Sequence[bytes]  # of each stream, end to end
    precoder: np.ndarray | None  # (subcarrier, tx, stream); None for a null data packet


class BurstWriter:
    """A queue of frames and silence. Each OFDM symbol is one item, a vector of FFT bins."""

    def __init__(self, layout: FrameFormat) -> None:
        self.items_per_symbol = 1
        self.item: Any = (np.complex64, layout.fft_len)
        self.symbol_bytes = 8 * layout.fft_len
        self.added = self.written = 0
        """Symbols, in all."""
        self._layout, self._builder = layout, FrameBuilder(layout)
        self._spans: deque[tuple[int, int, FrameContents | None]] = deque()  # start, end, contents

    def clear(self) -> None:
        self._spans.clear()
        self.written = self.added

    def add(self, n_symbols: int, frames: Iterable[tuple[int, FrameContents]]) -> None:
        """Queue a burst of `n_symbols`, with each frame at its first symbol within it."""
        start, layout = self.added, self._layout
        for first_symbol, frame in frames:
            length = layout.ndp_symbols if frame.precoder is None else layout.frame_symbols
            self._extend(start + first_symbol, None)
            self._extend(self.added + length, frame)
        self._extend(start + n_symbols, None)

    def _extend(self, end: int, frame: FrameContents | None) -> None:
        if end > self.added:
            self._spans.append((self.added, end, frame))
            self.added = end

    def write(self, outputs: np.ndarray, n_items: int) -> int:
        """Fill the buffers at the addresses `outputs` with up to `n_items`, and say how many."""
        step, begun = self.items_per_symbol, self.written
        limit, symbol_bytes = begun + n_items // step, self.symbol_bytes
        while self._spans and self.written < limit:
            start, end, frame = self._spans[0]
            count = min(end, limit) - self.written
            targets = outputs + (self.written - begun) * symbol_bytes
            if frame:
                if self.written == start:
                    self._builder.build(frame.header, frame.code_blocks)
                self._draw(frame, self.written - start, count, targets)
            else:
                for target in targets.tolist():
                    ctypes.memset(target, 0, count * symbol_bytes)
            self.written += count
            if self.written == end:
                self._spans.popleft()
        return (self.written - begun) * step

    def _draw(self, frame: FrameContents, first: int, count: int, targets: np.ndarray) -> None:
        """Write `count` symbols of the frame that has been built."""
        streams = self._builder.streams[:, first : first + count]
        for target, bins in zip(targets.tolist(), streams, strict=True):
            ctypes.memmove(target, bins.ctypes.data, bins.nbytes)


class SampleWriter(BurstWriter):
    """Writes the antennas' samples instead: precoded, and modulated by OFDM."""

    def __init__(self, layout: FrameFormat, antennas: Antennas) -> None:
        super().__init__(layout)
        self.items_per_symbol, self.item = layout.symbol_len, np.complex64
        self.symbol_bytes = 8 * layout.symbol_len
        self.antennas, self.bin_maps = antennas, BinMaps(layout.fft_len, None, layout.bundle)
        self.note_clipping: Callable[[int, np.ndarray, int], object] = lambda *_: None
        """Is told how many samples clip, in buffers at which addresses, and of what length."""
        self._unprecoded = ofdm.unprecoded(layout)
        self._streams = np.array([stream.ctypes.data for stream in self._builder.streams])

    def _draw(self, frame: FrameContents, first: int, count: int, targets: np.ndarray) -> None:
        layout, gains = self._layout, self.antennas.gains()
        last = switch = first + count  # symbols before the switch are not precoded
        parts = []
        if frame.precoder is not None:
            switch = min(max(layout.body_start, first), last)
            bin_map = self.bin_maps[len(frame.precoder)]
            parts.append((ofdm.Precoding(frame.precoder, bin_map, gains), switch, last))
        parts.append((self._unprecoded._replace(gains=gains), first, switch))
        clips = False
        for precoding, start, stop in parts:
            inputs = self._streams + 8 * layout.fft_len * start
            outputs = targets + 8 * layout.symbol_len * (start - first)
            clips |= ofdm.modulate(precoding, inputs, outputs, stop - start, layout)
        n_samples = count * layout.symbol_len
        clipped = mixing.count_clipping(targets, 0, n_samples) if clips else 0
        self.note_clipping(clipped, targets, n_samples)
