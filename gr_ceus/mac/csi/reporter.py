"""A user's side of the CSI: from a sounding to the report that it sends."""

import numpy as np

from gr_ceus.mac.cell import Station
from gr_ceus.mac.config import ReceiverConfig
from gr_ceus.mac.csi.store import CompactEstimate, Estimate
from gr_ceus.phy.compact_csi import Compressor, QuantizedCsi
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx.covariance import N_SUBBANDS
from gr_ceus.phy.rx.csi_report import Whitening
from gr_ceus.phy.rx.preamble import Sounding, channel_estimate
from gr_ceus.settings.checks import whole_number


class CsiReporter:
    """Makes one user's CSI reports, plain or compact."""

    def __init__(self, layout: FrameFormat, config: ReceiverConfig) -> None:
        self._layout, self._user = layout, config.user
        most = len(layout.subcarriers)
        asked = whole_number(config.n_subbands, "n_subbands", 0, most)
        self._n_subbands = asked or most // layout.bundle
        self._compressor = Compressor(layout) if config.compact else None
        self._whitening = Whitening()
        self._lags: tuple[int, ...] = ()

    def prepare(self) -> None:
        """Build the tables, so that no report has to wait for one."""
        if self._compressor:
            self._compressor.prepare()

    def report(self, header: Header, sounding: Sounding, time: float | None) -> Estimate:
        if self._compressor and sounding.lags != self._lags:
            # Fewer points now do, and their new number tells the predictor that this is no motion.
            self._compressor, self._lags = Compressor(self._layout), sounding.lags
        n_whiteners = min(self._n_subbands, N_SUBBANDS) if self._compressor else self._n_subbands
        sounding, whiteners = self._whitening.split(sounding, n_whiteners)
        if self._compressor:
            estimate = self._compact(self._compressor, sounding, whiteners)
        else:
            h, error_var = channel_estimate(sounding, self._n_subbands)
            h = h if whiteners is None else whiteners @ h
            estimate = Estimate(self._user, h.astype(np.complex64), error_var=error_var)
        estimate.noise_var, estimate.time, estimate.frame = sounding.noise_var, time, header.frame
        estimate.station = Station(header.cell_id, header.session)
        return estimate

    def _compact(
        self, compressor: Compressor, sounding: Sounding, whiteners: np.ndarray | None
    ) -> Estimate:
        h, error_var = channel_estimate(sounding, len(self._layout.subcarriers))
        delays = sounding.span.mean_delay, sounding.span.middle
        levels, scale, error_var = compressor.compress(h, error_var, *delays)
        quantized = QuantizedCsi.of(levels, scale, self._layout.fft_len, whiteners)
        estimate = CompactEstimate.of(self._user, quantized.restored(), self._n_subbands)
        estimate.quantized, estimate.error_var = quantized, error_var
        return estimate
