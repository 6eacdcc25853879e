"""The header, which tells every user whose streams a frame holds and how they are coded."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from gr_ceus.link.coding import MCS_TABLE, Codec, codec
from gr_ceus.link.format import HEADER_START, FrameFormat

_SOUNDING, _IDLE = 0xFF, 0xFF
_BPSK_QUARTER_RATE = MCS_TABLE[1]


class Header(NamedTuple):
    frame: int
    sounding: bool
    users: tuple[int, ...] = ()  # of each stream
    mcs: tuple[int | None, ...] = ()  # indices into MCS_TABLE; None for pilots without data

    def streams_of(self, user: int) -> list[int]:
        return [stream for stream, owner in enumerate(self.users) if owner == user]


def _codec(layout: FrameFormat) -> Codec:
    n_cells = (layout.body_start - HEADER_START) * len(layout.subcarriers)
    return codec(_BPSK_QUARTER_RATE, n_cells, layout.header_bytes)


def encode_header(header: Header, layout: FrameFormat) -> np.ndarray:
    data = struct.pack(">HB", header.frame, _SOUNDING if header.sounding else len(header.users))
    for user, mcs in zip(header.users, header.mcs, strict=True):
        data += struct.pack(">HB", user, _IDLE if mcs is None else mcs)
    data = data.ljust(layout.header_bytes - 4, b"\0")
    return _codec(layout).encode(data + zlib.crc32(data).to_bytes(4, "big"))


def decode_header(symbols: np.ndarray, sinr: np.ndarray, layout: FrameFormat) -> Header | None:
    data = _codec(layout).decode(symbols, sinr)
    if zlib.crc32(data[:-4]).to_bytes(4, "big") != data[-4:]:
        return None
    (frame, count), *streams = struct.iter_unpack(">HB", data[:-4])
    if count == _SOUNDING:
        return Header(frame, True)
    users = tuple(user for user, _ in streams[:count])
    return Header(
        frame,
        False,
        users,
        tuple(mcs if mcs < len(MCS_TABLE) else None for _, mcs in streams[:count]),
    )
