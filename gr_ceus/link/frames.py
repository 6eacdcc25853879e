"""Builds frames in the frequency domain, as FFT bins with DC in the middle."""

from collections.abc import Iterable, Sequence

import numpy as np

from gr_ceus.link.fec import codec
from gr_ceus.link.format import NOMINAL_POWER, SYNC_SYMBOLS, FrameFormat
from gr_ceus.link.header import Header, encode_header


class FrameBuilder:
    def __init__(self, layout: FrameFormat) -> None:
        self.layout = layout
        self._bins = layout.subcarriers + layout.fft_len // 2
        n_used, amplitude = len(self._bins), np.float32(np.sqrt(NOMINAL_POWER / layout.n_tx))
        coded = layout.codes[:, None, :, None] * layout.pilot_blocks
        self._training = self._in_bins(coded)

        preamble = np.empty((layout.n_tx, layout.preamble_symbols, n_used), np.complex64)
        preamble[:] = layout.beams[:, None]
        preamble[:, :SYNC_SYMBOLS] *= layout.sync
        preamble[:, SYNC_SYMBOLS : layout.header_start] = coded.reshape(layout.n_tx, -1, n_used)
        self._preamble = self._in_bins(amplitude * preamble)

        cells = (layout.data_rows[:, None] * layout.fft_len + self._bins).ravel()
        self._data_cells, self._pilot_cells = cells[layout.data_places], cells[layout.pilot_places]

    def _in_bins(self, values: np.ndarray) -> np.ndarray:
        bins = np.zeros((*values.shape[:-1], self.layout.fft_len), np.complex64)
        bins[..., self._bins] = values
        return bins

    def build(
        self, header: Header, contents: Sequence[bytes], streams: Iterable[np.ndarray]
    ) -> None:
        """Fill `streams`, each a contiguous (symbol, bin). `contents` are whole code blocks."""
        layout = self.layout
        header_bins = self._in_bins(encode_header(header, layout).reshape(-1, len(self._bins)))
        for stream, symbols in enumerate(streams):
            preamble, body = (
                symbols[layout.lead_in : layout.body_start],
                symbols[layout.body_start :],
            )
            symbols[: layout.lead_in] = body[:] = 0
            preamble[:] = self._preamble[stream]
            preamble[layout.header_start :] *= header_bins
            if stream >= len(header.users):
                continue
            body[layout.training_rows] = self._training[stream]
            cells = body.ravel()
            cells[self._pilot_cells] = layout.pilots[stream]
            if (mcs := header.mcs[stream]) is not None:
                coder = codec(mcs, layout.data_cells)
                blocks = np.frombuffer(bytearray(contents[stream]), np.uint8)
                cells[self._data_cells] = coder.encode(blocks.reshape(coder.n_blocks, -1), stream)
