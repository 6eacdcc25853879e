"""The clip counter block."""

import numpy as np

from gr_ceus import limits
from gr_ceus.blocks.clipping import ClipWatch
from gr_ceus.blocks.raw_block import RawSyncBlock
from gr_ceus.core.arguments import whole_number
from gr_ceus.core.precoding.mixing import count_clipping


class clip_counter(RawSyncBlock):
    """Counts, as `clipped` on `status`, the samples that a radio would clip at ±1.

    For OFDM, where the peaks exist only after the precoder, in the output of the inverse FFT.
    If clipping persists, it logs the back-off that would end it.
    """

    def __init__(self, n_tx: int = 8) -> None:
        ports = [np.complex64] * whole_number(n_tx, "n_tx", 1, limits.MAX_TX)
        RawSyncBlock.__init__(self, "ceus_clip_counter", ports, None)
        self.open_ports([], [], ["clipped"])
        self._clipping = ClipWatch()

    def process(self, n_items: int, inputs: np.ndarray, outputs: np.ndarray) -> None:
        self.note(count_clipping(inputs, 0, n_items), inputs, n_items)

    def note(self, clipped: int, buffers: np.ndarray, n_items: int) -> None:
        """`clipped` of the `n_items` samples at each of the addresses `buffers` are beyond ±1."""
        if clipped:
            self.counts["clipped"] += clipped
            self.publish_status()
        if excess := self._clipping.note(clipped, buffers, n_items):
            self.warn(f"{excess}: lower the transmitter's level_db, or raise backoff_db")
