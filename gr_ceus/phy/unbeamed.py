"""The unbeamed part of a frame: short code blocks for several users, sent as the header is.

    directory | one user's blocks | another's | ...

A stream lasts a whole frame and needs a beam, which is a waste for a voice packet. This part needs
neither a beam nor a DMRS, as every user knows its channel from the sounding. It takes the place of
the first data symbols of all streams, whose codes make up for the gap: they are *punctured*.
The header gives its length, and the directory each user's MCS and length.
"""

import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_ceus.phy.fec import MCS_TABLE, Codec
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.reference_signals import known_qpsk

MAX_GRANTS = 15
_MAX_SYMBOLS, _UNITS_IN_A_SYMBOL = 31, 8
_GRANT_BITS, _CHECK_BYTES = (16, 5, 8), 2  # user, MCS, units
_DIRECTORY_ELEMENTS_PER_BIT = 1.7
_DIRECTORY_STREAM = 1  # its scrambling


class Grant(NamedTuple):
    """One user's share of the part."""

    user: int
    mcs: int
    n_units: int  # of `Area.unit` resource elements


class Area:
    """Where the part lies in frames of one format. It ends before the first DMRS."""

    def __init__(self, layout: FrameFormat) -> None:
        self.most_symbols = min(int(layout.dmrs_rows[0, 0]), _MAX_SYMBOLS)
        n_used = len(layout.subcarriers)
        spacing = 26 if n_used > 52 else 13
        symbol, subcarrier = np.ogrid[: self.most_symbols, :n_used]
        self.is_pilot = (subcarrier + 5 * symbol) % spacing == 0
        self.pilots = known_qpsk(13, self.most_symbols, n_used // spacing)
        self.elements_in_a_symbol = n_used - n_used // spacing
        self.unit = self.elements_in_a_symbol // _UNITS_IN_A_SYMBOL
        self.most_units = self.most_symbols * _UNITS_IN_A_SYMBOL

    def directory_units(self, n_grants: int) -> int:
        return math.ceil(8 * _directory_bytes(n_grants) * _DIRECTORY_ELEMENTS_PER_BIT / self.unit)

    def units_for(self, n_bytes: int, mcs: int) -> int:
        entry = MCS_TABLE[mcs]
        return math.ceil(8 * n_bytes / (entry.rate * entry.bits_per_symbol * self.unit))

    def n_symbols(self, grants: Sequence[Grant]) -> int:
        n_units = self.directory_units(len(grants)) + sum(grant.n_units for grant in grants)
        return -(-n_units // _UNITS_IN_A_SYMBOL)

    def codec(self, grant: Grant) -> Codec:
        return _short_codec(grant.mcs, grant.n_units * self.unit)

    def directory_codec(self, n_grants: int) -> Codec:
        n_elements = self.directory_units(n_grants) * self.unit
        return _directory_codec(n_elements, _directory_bytes(n_grants))

    def encode(self, grants: Sequence[Grant], contents: Sequence[bytes]) -> np.ndarray:
        """complex64 (symbol, subcarrier). `contents` are each grant's whole code blocks."""
        directory = np.frombuffer(_pack(grants), np.uint8)[None]
        parts = [self.directory_codec(len(grants)).encode(directory, _DIRECTORY_STREAM)]
        for grant, content in zip(grants, contents, strict=True):
            coder = self.codec(grant)
            parts.append(coder.encode(np.frombuffer(content, np.uint8).reshape(coder.n_blocks, -1)))
        is_pilot = self.is_pilot[: self.n_symbols(grants)]
        spare = len(is_pilot) * self.elements_in_a_symbol - sum(map(len, parts))
        grid = np.empty(is_pilot.shape, np.complex64)
        grid[is_pilot] = self.pilots[: len(grid)].ravel()
        grid[~is_pilot] = np.concatenate([*parts, np.zeros(spare, np.complex64)])
        return grid

    def find(
        self, user: int, n_grants: int, symbols: np.ndarray, sinr: np.ndarray
    ) -> tuple[Grant, slice] | None:
        """The user's grant, and its place among the part's data `symbols`, if it has one."""
        coder = self.directory_codec(n_grants)
        if (start := coder.n_cells) > len(symbols):
            return None
        data = coder.decode(symbols[:start], sinr[:start], _DIRECTORY_STREAM).tobytes()
        for grant in _unpack(data, n_grants):
            end = start + grant.n_units * self.unit
            if grant.user == user and grant.mcs < len(MCS_TABLE) and start < end <= len(symbols):
                return grant, slice(start, end)
            start = end
        return None


area_of = lru_cache(maxsize=8)(Area)


@lru_cache(maxsize=1024)
def _short_codec(mcs: int, n_elements: int) -> Codec:
    """Not `fec.codec`, from whose cache so many would push the streams' own."""
    return MCS_TABLE[mcs].codec(n_elements)


@lru_cache(maxsize=64)
def _directory_codec(n_elements: int, n_bytes: int) -> Codec:
    return Codec(2, n_elements, n_bytes)


def _directory_bytes(n_grants: int) -> int:
    return -(-n_grants * sum(_GRANT_BITS) // 8) + _CHECK_BYTES


def _with_check(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(4, "big")[:_CHECK_BYTES]


def _pack(grants: Sequence[Grant]) -> bytes:
    packed = 0
    for grant in grants:
        for value, width in zip(grant, _GRANT_BITS, strict=True):
            packed = packed << width | value
    return _with_check(packed.to_bytes(_directory_bytes(len(grants)) - _CHECK_BYTES, "big"))


def _unpack(data: bytes, n_grants: int) -> list[Grant]:
    """Empty if the directory is damaged."""
    if _with_check(data[:-_CHECK_BYTES]) != data:
        return []
    packed, values = int.from_bytes(data[:-_CHECK_BYTES], "big"), []
    for width in reversed(_GRANT_BITS * n_grants):
        packed, value = divmod(packed, 1 << width)
        values.append(value)
    return [Grant(values.pop(), values.pop(), values.pop()) for _ in range(n_grants)]
