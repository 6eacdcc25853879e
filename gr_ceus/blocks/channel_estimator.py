"""The channel estimator block."""

import time
from typing import Any

import numpy as np

from gr_ceus import messages
from gr_ceus.blocks.runtime.frame_sink import FrameSink
from gr_ceus.mac.config import with_preset
from gr_ceus.messages.estimates import write_compact_estimate
from gr_ceus.phy.compact_csi import Compressor
from gr_ceus.phy.rx.covariance import N_CELLS
from gr_ceus.phy.rx.csi_report import Whitening
from gr_ceus.phy.rx.finder import Found
from gr_ceus.phy.rx.preamble import channel_estimate
from gr_ceus.settings.checks import whole_number


class channel_estimator(FrameSink):
    """Measures one user's channel on each sounding. Outputs: `csi`, `status`.

    `n_subbands` is how many matrices an estimate has: 1 for a flat channel, 0 for one on each
    used subcarrier.

    Counters:
        estimates: CSI reports sent.
    """

    @with_preset
    def __init__(
        self,
        user: int = 0,
        n_rx: int = 2,
        n_tx: int = 8,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
        n_subbands: int = 0,
        bundle: int = 1,
        compact: bool = False,
        preset: str = "none",
        cell_id: int = 0,
    ) -> None:
        FrameSink.__init__(self, "ceus_channel_estimator", locals())
        self.open_ports([], ["csi"], ["estimates"])
        most = len(self.layout.subcarriers)
        self._n_subbands = whole_number(n_subbands, "n_subbands", 0, most)
        self._n_subbands = self._n_subbands or most // self.layout.bundle
        self._compressor = Compressor(self.layout) if self._config.compact else None
        self._whitening = Whitening()

    def start(self) -> bool:
        if self._compressor:
            self._compressor.prepare()
        return super().start()

    def read(self, found: Found) -> None:
        header, sounding, body = found
        if body is not None or not header.sounding:
            return
        n_parts = min(self._n_subbands, N_CELLS) if self._compressor else self._n_subbands
        sounding, whiteners = self._whitening.split(sounding, n_parts)
        known: dict[str, Any] = {"noise_var": sounding.noise_var, "time": time.time()}
        known |= {"frame": header.frame, "cell_id": header.cell_id, "session": header.session}
        if self._compressor:
            h, error_var = channel_estimate(sounding, len(self.layout.subcarriers))
            delays = sounding.span.mean_delay, sounding.span.middle
            levels, scale, error_var = self._compressor.compress(h, error_var, *delays)
            known |= {"n_subcarriers": self._n_subbands, "fft_len": self.layout.fft_len}
            message = write_compact_estimate(
                self.user, levels, whiteners, scale=scale, error_var=error_var, **known
            )
        else:
            h, error_var = channel_estimate(sounding, self._n_subbands)
            h = h if whiteners is None else whiteners @ h
            known["error_var"] = error_var or None
            message = messages.write_estimate(self.user, h.astype(np.complex64), **known)
        self.publish("csi", message)
        self.counts["estimates"] += 1
        self.publish_status()
