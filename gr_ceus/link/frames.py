"""Builds frames in the frequency domain, as FFT bins with DC in the middle."""

from collections.abc import Sequence

import numpy as np

from gr_ceus.link.coding import MCS_TABLE, codec
from gr_ceus.link.format import HEADER_START, NOMINAL_POWER, SYNC_SYMBOLS, FrameFormat
from gr_ceus.link.header import Header, encode_header


class FrameBuilder:
    def __init__(self, layout: FrameFormat) -> None:
        self.layout = layout
        subcarriers, n_tx = layout.subcarriers, layout.n_tx
        self._bins = subcarriers + layout.fft_len // 2
        amplitude = np.float32(np.sqrt(NOMINAL_POWER / n_tx))

        # The broadcast turns its beam every two subcarriers, so no user sits in a null throughout.
        beams = amplitude * layout.codes[:, np.arange(len(subcarriers)) // 2 % n_tx]
        # Even subcarriers alone repeat every half symbol; the ramp carries that across the prefix.
        ramp = np.exp(
            2j * np.pi * np.outer(range(SYNC_SYMBOLS), subcarriers) * layout.cp_len / layout.fft_len
        )
        broadcast = layout.known[: layout.body_start].copy()
        broadcast[:SYNC_SYMBOLS] = layout.known[0] * ramp * np.sqrt(2) * (subcarriers % 2 == 0)
        self._broadcast = self._in_bins(beams[:, None] * broadcast)

        patterns = layout.codes[:, np.arange(layout.body_symbols) % n_tx]
        self._training = self._in_bins(
            patterns[:, :, None] * layout.known[layout.body_start :][: layout.body_symbols]
        )
        self._sounding = amplitude * self._training
        cells = np.arange(layout.data_symbols)[:, None] * layout.fft_len + self._bins
        self._data_cells, self._pilot_cells = cells[~layout.is_pilot], cells[layout.is_pilot]

    def _in_bins(self, values: np.ndarray) -> np.ndarray:
        bins = np.zeros((*values.shape[:-1], self.layout.fft_len), np.complex64)
        bins[..., self._bins] = values
        return bins

    def capacity(self, mcs: int | None) -> int:
        """Bytes that one stream carries in one frame."""
        return 0 if mcs is None else codec(MCS_TABLE[mcs], self.layout.data_cells).n_bytes

    def build(
        self, header: Header, contents: Sequence[bytes], streams: Sequence[np.ndarray]
    ) -> None:
        """Fill `streams`, each a contiguous (symbol, bin)."""
        layout, body = self.layout, self.layout.body_start
        header_bins = self._in_bins(encode_header(header, layout).reshape(-1, len(self._bins)))
        for stream, symbols in enumerate(streams):
            symbols[:body] = self._broadcast[stream]
            symbols[HEADER_START:body] *= header_bins
            symbols[body:] = 0
            if header.sounding:
                symbols[body : body + layout.body_symbols] = self._sounding[stream]
        data_start = body + layout.training_symbols
        for stream, (mcs, content) in enumerate(zip(header.mcs, contents, strict=True)):
            streams[stream][body:data_start] = self._training[stream, : layout.training_symbols]
            cells = streams[stream][data_start:].ravel()
            cells[self._pilot_cells] = layout.pilots[stream]
            if mcs is not None:
                cells[self._data_cells] = codec(MCS_TABLE[mcs], layout.data_cells).encode(
                    content, stream
                )
