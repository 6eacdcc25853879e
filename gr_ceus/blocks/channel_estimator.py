"""The channel estimator block."""

import time

import numpy as np

from gr_ceus import messages
from gr_ceus.blocks.runtime.frame_sink import FrameSink
from gr_ceus.phy.rx.finder import Found
from gr_ceus.phy.rx.preamble import channel_estimate
from gr_ceus.settings.checks import whole_number


class channel_estimator(FrameSink):
    """Measures one user's channel on each sounding. Outputs: `csi`, `status`.

    `n_subbands` is how many matrices an estimate has: 1 for a flat channel, 0 for one on each
    used subcarrier.
    """

    def __init__(
        self,
        user: int = 0,
        n_rx: int = 2,
        n_tx: int = 8,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
        n_subbands: int = 0,
    ) -> None:
        FrameSink.__init__(self, "ceus_channel_estimator", locals())
        self.open_ports([], ["csi"], ["estimates"])
        most = len(self.layout.subcarriers)
        self._n_subbands = whole_number(n_subbands, "n_subbands", 0, most) or most

    def read(self, found: Found) -> None:
        if found.body is not None or not found.header.sounding:
            return
        h, error_var = channel_estimate(found.sounding, self._n_subbands)
        stated = found.sounding.noise_var, time.time(), found.header.frame, error_var or None
        self.publish("csi", messages.write_estimate(self.user, h.astype(np.complex64), *stated))
        self.counts["estimates"] += 1
        self.publish_status()
