"""Writes bursts into however much room the buffers have: as FFT bins, or as samples."""

import ctypes
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.core.precoding import mixing
from gr_ceus.numerics.jit import sample_kernel
from gr_ceus.phy import ofdm
from gr_ceus.phy.carriers import BinMaps
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.phy.tx.frames import Filling, FrameBuilder, fill


class FrameContents(NamedTuple):
    """All that the PHY needs to send one frame."""

    header: Header
    code_blocks: Sequence[bytes]  # of each stream, end to end
    precoder: np.ndarray | None  # (subcarrier, tx, stream); None for a null data packet
    unbeamed: np.ndarray | None = None  # (symbol, subcarrier)


class _Frame(NamedTuple):
    """One that waits to be written."""

    builder: FrameBuilder
    filling: Filling
    precoder: np.ndarray | None


class BurstWriter:
    """A queue of frames and silence. Each OFDM symbol is one item, a vector of FFT bins."""

    def __init__(self, layout: FrameFormat) -> None:
        self.items_per_symbol = 1
        self.item: Any = (np.complex64, layout.fft_len)
        self.symbol_bytes = 8 * layout.fft_len
        self.added = self.written = 0
        """Symbols, in all."""
        self._layout, self._builder_for = layout, cache(FrameBuilder)
        self._builder_for(layout.for_streams(0))
        self._spans: deque[tuple[int, int, _Frame | None]] = deque()  # start, end, contents

    def clear(self) -> None:
        self._spans.clear()
        self.written = self.added

    def add(self, n_symbols: int, frames: Iterable[tuple[int, FrameContents]]) -> None:
        """Queue a burst of `n_symbols`, with each frame at its first symbol within it."""
        start, layout = self.added, self._layout
        for first_symbol, frame in frames:
            length = layout.ndp_symbols if frame.precoder is None else layout.frame_symbols
            self._extend(start + first_symbol, None)
            builder = self._builder_for(layout.for_streams(len(frame.header.users)))
            filling = builder.filling(frame.header, frame.code_blocks, frame.unbeamed)
            self._extend(self.added + length, _Frame(builder, filling, frame.precoder))
        self._extend(start + n_symbols, None)

    def _extend(self, end: int, frame: _Frame | None) -> None:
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
                self._draw(frame, self.written - start, count, targets)
            else:
                for target in targets.tolist():
                    ctypes.memset(target, 0, count * symbol_bytes)
            self.written += count
            if self.written == end:
                self._spans.popleft()
        return (self.written - begun) * step

    def _draw(self, frame: _Frame, first: int, count: int, targets: np.ndarray) -> None:
        """Write `count` symbols of a frame. Those before them were the last to be written."""
        if first == 0:
            fill(*frame.builder.start(frame.filling))
        streams = frame.builder.streams[:, first : first + count]
        for target, bins in zip(targets.tolist(), streams, strict=True):
            ctypes.memmove(target, bins.ctypes.data, bins.nbytes)


@sample_kernel
def _send(
    elements: np.ndarray,
    filling: Filling,
    encodings: Any,
    places: Any,
    precodings: tuple[ofdm.Precoding, ofdm.Precoding],
    edges: tuple[int, int, int],
    inputs: np.ndarray,
    outputs: np.ndarray,
    cp_len: int,
    tables: tuple[np.ndarray, np.ndarray],
) -> bool:
    """Encode a frame, and modulate the symbols between `edges` with one precoding after the other.

    It is one kernel, as between two the thread would have to wait for the GIL.
    """
    if edges[0] == 0:
        fill(elements, filling, encodings, places)
    fft_len, clips = len(tables[0]), False
    for part in range(2):
        start, count = edges[part], edges[part + 1] - edges[part]
        bins, samples = inputs.copy(), outputs.copy()
        for i in range(len(inputs)):
            bins[i] += 8 * fft_len * start
            samples[i] += 8 * (cp_len + fft_len) * (start - edges[0])
        clips |= ofdm.modulate(precodings[part], bins, samples, count, cp_len, *tables)
    return clips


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

    def _draw(self, frame: _Frame, first: int, count: int, targets: np.ndarray) -> None:
        layout, gains = frame.builder.layout, self.antennas.gains()
        last = switch = first + count  # symbols before the switch are not precoded
        plain = precoded = self._unprecoded._replace(gains=gains)
        if frame.precoder is not None:
            switch = min(max(layout.body_start + len(frame.filling.unbeamed), first), last)
            bin_map = self.bin_maps[len(frame.precoder)].astype(np.int64, copy=False)
            precoded = ofdm.Precoding(frame.precoder, bin_map, gains)
        clips = _send(
            *frame.builder.start(frame.filling),
            (plain, precoded),
            (first, switch, last),
            frame.builder.addresses,
            targets,
            layout.cp_len,
            ofdm.fft_tables(layout.fft_len),
        )
        n_samples = count * layout.symbol_len
        clipped = mixing.count_clipping(targets, 0, n_samples) if clips else 0
        self.note_clipping(clipped, targets, n_samples)


@cache
def warm_up() -> None:
    layout = FrameFormat(n_tx=1)
    writer, samples = SampleWriter(layout, Antennas(1)), np.empty(layout.symbol_len, np.complex64)
    writer.add(layout.ndp_symbols, [(0, FrameContents(Header(0, False), [], None))])
    writer.write(np.array([samples.ctypes.data]), len(samples))
