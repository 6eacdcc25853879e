"""Builds frames in the frequency domain, as FFT bins with DC in the middle."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gr_ceus.link import fec
from gr_ceus.link.fec import codec
from gr_ceus.link.format import NOMINAL_POWER, SYNC_SYMBOLS, FrameFormat
from gr_ceus.link.header import Header, encode_header
from gr_ceus.numerics.jit import sample_kernel


class _Known(NamedTuple):
    """What every frame has. Values are by stream, symbol and FFT bin."""

    preamble: np.ndarray  # the header's symbols hold its beams
    training: np.ndarray
    pilots: np.ndarray  # (stream, pilot)
    lead_in: int
    training_rows: np.ndarray  # from the frame's start
    header_cells: np.ndarray  # these three count bins from the frame's start
    pilot_cells: np.ndarray
    data_cells: np.ndarray


@sample_kernel
def _assemble(
    frame: np.ndarray,
    stream: int,
    header: np.ndarray,
    data: np.ndarray,
    is_used: bool,
    known: _Known,
) -> None:
    cells, n_bins = frame.reshape(-1), frame.shape[1]
    for cell in range(len(cells)):
        cells[cell] = 0
    for row, values in enumerate(known.preamble[stream]):
        for k in range(n_bins):
            frame[known.lead_in + row, k] = values[k]
    for i, cell in enumerate(known.header_cells):
        cells[cell] *= header[i]
    if not is_used:
        return
    for i, row in enumerate(known.training_rows):
        for k in range(n_bins):
            frame[row, k] = known.training[stream, i, k]
    for i, cell in enumerate(known.pilot_cells):
        cells[cell] = known.pilots[stream, i]
    for i in range(len(data)):
        cells[known.data_cells[i]] = data[i]


class FrameBuilder:
    def __init__(self, layout: FrameFormat) -> None:
        self.layout = layout
        n_tx, bins = layout.n_tx, layout.subcarriers + layout.fft_len // 2

        def in_bins(values: np.ndarray) -> np.ndarray:
            spread = np.zeros((*values.shape[:-1], layout.fft_len), np.complex64)
            spread[..., bins] = values
            return spread

        def cells_of(rows: np.ndarray) -> np.ndarray:
            return (rows[:, None] * layout.fft_len + bins).ravel().astype(np.uint32)

        coded = (layout.codes[:, None, :, None] * layout.pilot_blocks).reshape(n_tx, -1, len(bins))
        preamble = np.repeat(layout.beams[:, None], layout.preamble_symbols, axis=1)
        preamble[:, :SYNC_SYMBOLS] *= layout.sync
        preamble[:, SYNC_SYMBOLS : layout.header_start] = coded
        among_data = cells_of(layout.body_start + layout.data_rows)
        self._known = _Known(
            preamble=in_bins(np.sqrt(NOMINAL_POWER / n_tx) * preamble),
            training=in_bins(coded),
            pilots=layout.pilots.reshape(n_tx, -1),
            lead_in=layout.lead_in,
            training_rows=layout.body_start + layout.training_rows.ravel(),
            header_cells=cells_of(
                np.arange(layout.lead_in + layout.header_start, layout.body_start)
            ),
            pilot_cells=among_data[layout.pilot_places.ravel()],
            data_cells=among_data[layout.data_places],
        )

    def build(
        self, header: Header, contents: Sequence[bytes], streams: Iterable[np.ndarray]
    ) -> None:
        """Fill `streams`, each a contiguous (symbol, bin). `contents` are whole code blocks."""
        header_symbols = encode_header(header, self.layout)
        for stream, frame in enumerate(streams):
            data, is_used = header_symbols[:0], stream < len(header.users)
            if is_used and (mcs := header.mcs[stream]) is not None:
                coder = codec(mcs, self.layout.data_cells)
                blocks = np.frombuffer(bytearray(contents[stream]), np.uint8)
                data = coder.encode(blocks.reshape(coder.n_blocks, -1), stream)
            _assemble(frame, stream, header_symbols, data, is_used, self._known)


def warm_up() -> None:
    fec.warm_up()
    layout = FrameFormat(1)
    frame = np.empty((layout.bare_symbols, layout.fft_len), np.complex64)
    FrameBuilder(layout).build(Header(0, False), [], [frame])
