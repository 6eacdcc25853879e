"""The header, which tells every user whose streams a frame holds and how they are coded.

Its first four bits are the frame's version, and its last 24 a check on all the others. The cell id
takes no room: it is added to 16 bits of the check, modulo two. So a receiver has the whole check
for its own cell's headers, and 8 bits of it for another's.
"""

import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_ceus.phy.fec import MCS_TABLE, Codec
from gr_ceus.phy.grid import VERSION, FrameFormat

SESSIONS, CELL_IDS = 2**12, 2**16
_NOBODY, _IDLE = 0xFFFF, 31
_FIXED_BITS = (4, 11, 1, 16, 12, 5, 4)  # version, and then as `encode_header` lists them
_STREAM_BITS = (16, 5)  # user, MCS
_CHECK_BYTES = 3


class Header(NamedTuple):
    """A frame's control information: whose streams it holds, and with which MCS."""

    frame: int
    sounding: bool  # whether users are to answer it
    users: tuple[int, ...] = ()  # of each stream
    mcs: tuple[int | None, ...] = ()  # indices into MCS_TABLE; None for pilots without data
    session: int = 0  # changes when the base station restarts
    data_symbols: int = 0  # as a receiver reads it; the transmitter sends those of its own frame
    cell_id: int = 0
    unbeamed_symbols: int = 0
    n_grants: int = 0  # in the unbeamed part

    def streams_of(self, user: int) -> list[int]:
        return [stream for stream, owner in enumerate(self.users) if owner == user]


class ForeignFrame(ValueError):
    """A sound header, of a frame that this receiver cannot read."""


def foreign_version(version: int) -> ForeignFrame:
    return ForeignFrame(
        f"the frames are of version {version}, and this release reads version {VERSION}; "
        "run the same gr-ceus release at both ends"
    )


@lru_cache(maxsize=16)
def _codec(layout: FrameFormat) -> Codec:
    n_elements = (layout.preamble_symbols - layout.header_start) * len(layout.subcarriers)
    return Codec(2, n_elements, layout.header_bytes)


def _check(data: bytes) -> int:
    return zlib.crc32(data) % 2 ** (8 * _CHECK_BYTES)


def encode_header(header: Header, layout: FrameFormat, version: int = VERSION) -> np.ndarray:
    values = [version, layout.data_symbols - 1, header.sounding, header.frame, header.session]
    values += [header.unbeamed_symbols, header.n_grants]
    for user, mcs in zip(header.users, header.mcs, strict=True):
        values += [user, _IDLE if mcs is None else mcs]
    values += [_NOBODY, _IDLE] * (layout.n_tx - len(header.users))
    size = layout.header_bytes - _CHECK_BYTES
    packed, free = 0, 8 * size
    for value, width in zip(values, _FIXED_BITS + _STREAM_BITS * layout.n_tx, strict=True):
        free -= width
        packed |= int(value) << free
    data = packed.to_bytes(size, "big")
    data += (_check(data) ^ header.cell_id).to_bytes(_CHECK_BYTES, "big")
    return _codec(layout).encode(np.frombuffer(data, np.uint8)[None])


def decode_header(symbols: np.ndarray, sinr: np.ndarray, layout: FrameFormat) -> Header | None:
    data = _codec(layout).decode(symbols, sinr).tobytes()
    data, check = data[:-_CHECK_BYTES], data[-_CHECK_BYTES:]
    if (cell_id := _check(data) ^ int.from_bytes(check, "big")) >= CELL_IDS:
        return None
    values, packed, unread = [], int.from_bytes(data, "big"), 8 * len(data)
    for width in _FIXED_BITS + _STREAM_BITS * layout.n_tx:
        unread -= width
        values.append(packed >> unread & (1 << width) - 1)
    version, last_data_symbol, sounding, frame, session, n_symbols, n_grants, *streams = values
    if version != VERSION and cell_id:
        return None  # more likely noise
    if version != VERSION:
        raise foreign_version(version)
    users = tuple(user for user in streams[::2] if user != _NOBODY)
    mcs = tuple(each if each < len(MCS_TABLE) else None for each in streams[1::2])
    return Header(
        frame,
        bool(sounding),
        users,
        mcs[: len(users)],
        session,
        last_data_symbol + 1,
        cell_id,
        n_symbols,
        n_grants,
    )
