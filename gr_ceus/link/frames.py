"""Builds frames in the frequency domain, as FFT bins with DC in the middle."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from gr_ceus.link import fec
from gr_ceus.link.fec import MCS_TABLE, codec
from gr_ceus.link.fec.encoder import Encoding, encode
from gr_ceus.link.fec.mapping import scrambler
from gr_ceus.link.format import NOMINAL_POWER, SYNC_SYMBOLS, FrameFormat
from gr_ceus.link.header import Header, encode_header
from gr_ceus.numerics.jit import kernel, sample_kernel


class _Known(NamedTuple):
    """What every frame has. Cells and bins are counted through its symbols."""

    preamble: np.ndarray  # (stream, bin); the header's symbols hold its beams
    training: np.ndarray  # (stream, cell)
    pilots: np.ndarray  # (stream, cell)
    flips: np.ndarray  # (stream, cell), of the scrambler
    lead_in: int
    header_cells: np.ndarray
    training_cells: np.ndarray
    pilot_cells: np.ndarray
    data_cells: np.ndarray


_UNUSED, _NO_DATA = -2, -1  # in place of a stream's encoding


@kernel
def _listed(first: Encoding) -> Any:
    """With `_append`. Called from Python, a list's own methods are compiled in each process."""
    encodings = List()
    encodings.append(first)
    return encodings


@kernel
def _append(encodings: Any, encoding: Encoding) -> None:
    encodings.append(encoding)


@sample_kernel
def _build(
    frames: np.ndarray,
    header: np.ndarray,
    data: np.ndarray,
    choices: np.ndarray,
    encodings: Any,
    known: _Known,
) -> None:
    """`choices` is each stream's place in `encodings`, and `data` their bytes end to end."""
    symbols, n_bins = np.empty(len(known.data_cells), np.complex64), frames.shape[2]
    for stream, choice in enumerate(choices):
        cells = frames[stream].reshape(-1)
        for i, value in enumerate(known.preamble[stream]):
            cells[known.lead_in * n_bins + i] = value
        for i, cell in enumerate(known.header_cells):
            cells[cell] *= header[i]
        for i, cell in enumerate(known.training_cells):
            cells[cell] = known.training[stream, i] if choice != _UNUSED else 0
        for i, cell in enumerate(known.pilot_cells):
            cells[cell] = known.pilots[stream, i] if choice != _UNUSED else 0
        if choice >= 0:
            encoding = encodings[choice]
            encode(encoding, data, known.flips[stream], symbols)
            data = data[len(encoding.layout.origins) * encoding.shape.n_bits // 8 :]
        for i, cell in enumerate(known.data_cells):
            cells[cell] = symbols[i] if choice >= 0 else 0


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
            preamble=in_bins(np.sqrt(NOMINAL_POWER / n_tx) * preamble).reshape(n_tx, -1),
            training=coded.reshape(n_tx, -1).astype(np.complex64),
            pilots=layout.pilots.reshape(n_tx, -1),
            flips=np.array([scrambler(stream, layout.data_cells) for stream in range(n_tx)]),
            lead_in=layout.lead_in,
            header_cells=cells_of(
                np.arange(layout.lead_in + layout.header_start, layout.body_start)
            ),
            training_cells=cells_of(layout.body_start + layout.training_rows.ravel()),
            pilot_cells=among_data[layout.pilot_places.ravel()],
            data_cells=among_data[layout.data_places],
        )
        self.streams = np.zeros((n_tx, layout.frame_symbols, layout.fft_len), np.complex64)
        """(stream, symbol, bin): the frame last built. A bare one ends sooner."""

    def build(self, header: Header, contents: Sequence[bytes]) -> np.ndarray:
        """Fill `streams`, and return it. `contents` are whole code blocks, for each stream."""
        layout = self.layout
        choices = [_NO_DATA if mcs is None else mcs for mcs in header.mcs]
        sizes = [0 if mcs is None else codec(mcs, layout.data_cells).n_bytes for mcs in header.mcs]
        if sizes != list(map(len, contents)) or len(sizes) > layout.n_tx:
            raise ValueError(f"the header's codings take {sizes} bytes, on {layout.n_tx} streams")
        _build(
            self.streams,
            encode_header(header, layout),
            np.frombuffer(bytearray().join(contents), np.uint8),
            np.array(choices + [_UNUSED] * (layout.n_tx - len(choices))),
            _encodings(layout.data_cells),
            self._known,
        )
        return self.streams


@lru_cache(maxsize=8)
def _encodings(n_cells: int) -> Any:
    """Those of `MCS_TABLE`, in a list that kernels can index."""
    encodings = _listed(codec(0, n_cells).encoding)
    for mcs in range(1, len(MCS_TABLE)):
        _append(encodings, codec(mcs, n_cells).encoding)
    return encodings


def warm_up(layout: FrameFormat) -> None:
    fec.warm_up()
    FrameBuilder(layout).build(Header(0, False), [])
