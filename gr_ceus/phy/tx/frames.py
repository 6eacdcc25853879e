"""Builds frames in the frequency domain, as FFT bins with DC in the middle."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from gr_ceus.numerics.jit import kernel
from gr_ceus.phy import fec
from gr_ceus.phy.fec import MCS_TABLE, codec
from gr_ceus.phy.fec.encoder import PADDING, Encoding, encode
from gr_ceus.phy.fec.mapping import scrambler
from gr_ceus.phy.grid import NOMINAL_POWER, SYNC_SYMBOLS, FrameFormat
from gr_ceus.phy.header import Header, encode_header


class _Places(NamedTuple):
    """Where a frame differs from the one before. Elements count through a stream's symbols."""

    header_elements: np.ndarray
    header_beams: np.ndarray  # (stream, header element)
    body_elements: np.ndarray  # of the first symbol after the preamble
    unbeamed_beams: np.ndarray  # (stream, subcarrier)
    fft_len: int
    data_elements: np.ndarray
    flips: np.ndarray  # (stream, data element), of the scrambler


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


class Filling(NamedTuple):
    """What goes into one frame's resource elements."""

    header: np.ndarray  # its symbols
    data: np.ndarray  # the streams' bytes, end to end
    choices: np.ndarray  # each stream's MCS
    unbeamed: np.ndarray  # (symbol, subcarrier), in place of the first data symbols


@kernel
def fill(frames: np.ndarray, filling: Filling, encodings: Any, places: _Places) -> None:
    """Encode into `frames` (stream, element). `FrameBuilder.start` gives the arguments."""
    header, data, choices, unbeamed = filling
    for stream, choice in enumerate(choices):
        elements = frames[stream]
        for i, element in enumerate(places.header_elements):
            elements[element] = places.header_beams[stream, i] * header[i]
        if choice >= 0:
            encoding = encodings[choice]
            encode(encoding, data, places.flips[stream], places.data_elements, elements)
            data = data[(len(encoding.layout.starts) - 1) * encoding.shape.n_bits // 8 :]
        for symbol, values in enumerate(unbeamed):
            row = elements[symbol * places.fft_len :]
            for k, element in enumerate(places.body_elements):
                row[element] = places.unbeamed_beams[stream, k] * values[k]


class FrameBuilder:
    """Fills the resource grid of each stream: preamble, DMRS, pilots and coded data.

    Its `layout` is that `for_streams` of the frames that it is given.
    """

    def __init__(self, layout: FrameFormat) -> None:
        self.layout = layout
        n_tx, n_ports = layout.n_tx, layout.n_ports
        bins = layout.subcarriers + layout.fft_len // 2

        def elements_of(rows: np.ndarray) -> np.ndarray:
            return (rows[:, None] * layout.fft_len + bins).ravel().astype(np.uint32)

        preamble = np.repeat(layout.beams[:, None], layout.preamble_symbols, axis=1)
        preamble[:, :SYNC_SYMBOLS] *= layout.sync
        preamble *= layout.preamble_boost**0.5
        preamble[:, SYNC_SYMBOLS : layout.header_start] = layout.sounding.grid()
        preamble = (np.sqrt(NOMINAL_POWER / n_tx) * preamble).astype(np.complex64)
        self.streams = np.zeros((n_tx, layout.frame_symbols, layout.fft_len), np.complex64)
        """(stream, symbol, bin): the frame last built. A null data packet ends sooner."""
        self.streams[:, layout.lead_in : layout.body_start, bins] = preamble
        self.addresses = np.array([stream.ctypes.data for stream in self.streams])
        self._elements = self.streams.reshape(n_tx, -1)
        among_data = elements_of(layout.body_start + layout.data_rows)
        header_rows = np.arange(layout.lead_in + layout.header_start, layout.body_start)
        self._places = _Places(
            header_elements=elements_of(header_rows),
            header_beams=preamble[:, layout.header_start :].reshape(n_tx, -1).copy(),
            body_elements=elements_of(np.array([layout.body_start])),
            unbeamed_beams=layout.beams * np.float32(NOMINAL_POWER / n_tx) ** np.float32(0.5),
            fft_len=layout.fft_len,
            data_elements=among_data[layout.data_places],
            flips=np.array([scrambler(stream, layout.data_elements) for stream in range(n_ports)]),
        )
        dmrs_elements = elements_of(layout.body_start + layout.dmrs_rows.ravel())
        self._known_elements = np.r_[dmrs_elements, among_data[layout.pilot_places.ravel()]]
        self._known = np.c_[
            layout.dmrs.grid().reshape(n_ports, -1), layout.pilots.reshape(n_ports, -1)
        ]
        self._pilot_elements = among_data[layout.pilot_places]
        self._no_symbols = np.zeros((0, len(bins)), np.complex64)
        self._filling: Filling | None = None
        self._choices = [_UNUSED] * n_tx

    def _remove_unbeamed(self, n_symbols: int) -> None:
        layout = self.layout
        n_streams = layout.n_tx - self._choices.count(_UNUSED)
        self.streams[:, layout.body_start : layout.body_start + n_symbols] = 0
        pilots = layout.pilots[:n_streams, :n_symbols]
        self._elements[:n_streams, self._pilot_elements[:n_symbols]] = pilots

    def _prepare(self, choices: list[int]) -> None:
        """Data overwrites data, so only a stream that starts or stops needs anything else."""
        for stream, (old, new) in enumerate(zip(self._choices, choices, strict=True)):
            if new < 0 and new != old:
                self.streams[stream, self.layout.body_start :] = 0
            if new not in (old, _UNUSED) and min(old, new) < 0:
                self._elements[stream, self._known_elements] = self._known[stream]
        self._choices = choices

    def filling(
        self, header: Header, contents: Sequence[bytes], unbeamed: np.ndarray | None = None
    ) -> Filling:
        """`contents` are whole code blocks, for each stream."""
        layout = self.layout
        choices = [_NO_DATA if mcs is None else mcs for mcs in header.mcs]
        sizes = [
            0 if mcs is None else codec(mcs, layout.data_elements).n_bytes for mcs in header.mcs
        ]
        if sizes != list(map(len, contents)) or len(sizes) > layout.n_ports:
            raise ValueError(f"the header's MCSs take {sizes} bytes, on {layout.n_ports} streams")
        return Filling(
            encode_header(header, layout),
            np.frombuffer(b"".join([*contents, PADDING]), np.uint8),
            np.array(choices + [_UNUSED] * (layout.n_tx - len(choices))),
            self._no_symbols if unbeamed is None else unbeamed,
        )

    def start(self, filling: Filling) -> tuple[np.ndarray, Filling, Any, _Places]:
        """Make `streams` ready for a frame, and return the arguments with which `fill` ends it."""
        if filling is not (last := self._filling):
            if last and len(last.unbeamed):
                self._remove_unbeamed(len(last.unbeamed))
            self._prepare(filling.choices.tolist())
            self._filling = filling
        return self._elements, filling, _encodings(self.layout.data_elements), self._places

    def build(self, header: Header, contents: Sequence[bytes]) -> np.ndarray:
        """Fill `streams`, and return it."""
        fill(*self.start(self.filling(header, contents)))
        return self.streams


@lru_cache(maxsize=16)
def _encodings(n_elements: int) -> Any:
    """Those of `MCS_TABLE`, in a list that kernels can index."""
    encodings = _listed(codec(0, n_elements).encoding)
    for mcs in range(1, len(MCS_TABLE)):
        _append(encodings, codec(mcs, n_elements).encoding)
    return encodings


def warm_up(layout: FrameFormat) -> None:
    fec.warm_up()
    FrameBuilder(layout.for_streams(0)).build(Header(0, False), [])
