"""Writes bursts as the antennas' samples: precoded, modulated and watched for clipping."""

import numpy as np

from gr_ceus.blocks.burst_writer import BurstWriter
from gr_ceus.blocks.clip_counter import clip_counter
from gr_ceus.blocks.precoder import precoder
from gr_ceus.core.precoding import mixing
from gr_ceus.link import ofdm
from gr_ceus.link.format import FrameFormat
from gr_ceus.station.sender import Frame


class SampleWriter(BurstWriter):
    """`precoding` and `clipping` hold the settings and the counters of what is done for them."""

    def __init__(self, layout: FrameFormat, precoding: precoder, clipping: clip_counter) -> None:
        super().__init__(layout)
        self.items_per_symbol, self.item = layout.symbol_len, np.complex64
        self._precoder, self._clip_counter = precoding, clipping
        self._unprecoded = ofdm.unprecoded(layout)
        self._streams = np.array([stream.ctypes.data for stream in self._builder.streams])

    def _draw(self, frame: Frame, first: int, count: int, targets: np.ndarray) -> None:
        layout, gains = self._layout, self._precoder.gains()
        last = switch = first + count  # symbols before the switch are not precoded
        parts = []
        if schedule := frame.slot.schedule:
            switch = min(max(layout.body_start, first), last)
            bin_map = self._precoder.bin_map(len(schedule.precoder))
            parts.append((ofdm.Beams(schedule.precoder, bin_map, gains), switch, last))
            self._precoder.counts["schedules"] += not first
        parts.append((self._unprecoded._replace(gains=gains), first, switch))
        clips = False
        for beams, start, stop in parts:
            inputs = self._streams + 8 * layout.fft_len * start
            outputs = targets + 8 * layout.symbol_len * (start - first)
            clips |= ofdm.modulate(beams, inputs, outputs, stop - start, layout)
        n_samples = count * layout.symbol_len
        clipped = mixing.count_clipping(targets, 0, n_samples) if clips else 0
        self._clip_counter.note(clipped, targets, n_samples)
