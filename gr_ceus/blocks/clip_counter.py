"""The clip counter block."""

import numpy as np

from gr_ceus.blocks.runtime.antenna_ports import note_clipping
from gr_ceus.blocks.runtime.raw_block import RawSyncBlock
from gr_ceus.core.precoding.mixing import count_clipping
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.phy.tx.clipping import ClipWatch


class clip_counter(RawSyncBlock):
    """Counts, as `clipped` on `status`, the samples that a radio would clip at ±1.

    For OFDM, where the peaks exist only after the precoder, in the output of the inverse FFT.
    If clipping persists, it logs the back-off that would end it.

    Counters:
        clipped: Samples with a real or imaginary part beyond ±1.
    """

    CONFIGS = (Antennas,)

    def __init__(self, n_tx: int = 8) -> None:
        ports = [np.complex64] * Antennas(n_tx).n_tx
        RawSyncBlock.__init__(self, "ceus_clip_counter", ports, None)
        self.open_ports([], [], ["clipped"])
        self._clipping = ClipWatch()

    def process(self, n_items: int, inputs: np.ndarray, outputs: np.ndarray) -> None:
        note_clipping(self, self._clipping, count_clipping(inputs, 0, n_items), inputs, n_items)
