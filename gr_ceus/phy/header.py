"""The header, which tells every user whose streams a frame holds and how they are coded.

Its first four bits are the frame's version, and its last 24 a check on all the others. The cell id
takes no room: it is added to 16 bits of the check, modulo two. So a receiver has the whole check
for its own cell's headers, and 8 bits of it for another's. Streams beyond the first eight are
listed in a second code block, with a check of its own.
"""

import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_ceus.phy.fec import MCS_TABLE, Codec
from gr_ceus.phy.grid import STREAMS_IN_A_GROUP, VERSION, FrameFormat

SESSIONS, CELL_IDS = 2**12, 2**16
_NOBODY, _IDLE = 0xFFFF, 31
_FIXED_BITS = (4, 11, 1, 16, 12, 5, 4, 3)  # version, and then as `encode_header` lists them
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

    def frame_of(self, layout: FrameFormat) -> FrameFormat:
        """The frame that this header, as a receiver has read it, belongs to."""
        return layout.with_data_symbols(self.data_symbols).for_streams(len(self.users))


class ForeignFrame(ValueError):
    """A sound header, of a frame that this receiver cannot read."""


def foreign_version(version: int) -> ForeignFrame:
    return ForeignFrame(
        f"the frames are of version {version}, and this release reads version {VERSION}; "
        "run the same gr-ceus release at both ends"
    )


@lru_cache(maxsize=32)
def _codecs(layout: FrameFormat) -> list[Codec]:
    return [Codec(2, count * len(layout.subcarriers), size) for size, count in layout.header_parts]


def _widths(layout: FrameFormat) -> list[tuple[int, ...]]:
    """The bits of each field, in each code block."""
    first = min(layout.n_ports, STREAMS_IN_A_GROUP)
    return [_FIXED_BITS + _STREAM_BITS * first, _STREAM_BITS * (layout.n_ports - first)]


def _check(data: bytes) -> int:
    return zlib.crc32(data) % 2 ** (8 * _CHECK_BYTES)


def _encode(coder: Codec, values: Sequence[int], widths: Sequence[int], cell_id: int) -> np.ndarray:
    size = coder.block_bytes - _CHECK_BYTES
    packed, free = 0, 8 * size
    for value, width in zip(values, widths, strict=True):
        free -= width
        packed |= int(value) << free
    data = packed.to_bytes(size, "big")
    data += (_check(data) ^ cell_id).to_bytes(_CHECK_BYTES, "big")
    return coder.encode(np.frombuffer(data, np.uint8)[None])


def _decode(
    coder: Codec, symbols: np.ndarray, sinr: np.ndarray, widths: Sequence[int]
) -> tuple[list[int], int]:
    """The fields, and what is left of the check: the cell id, if the block is sound."""
    data = coder.decode(symbols[: coder.n_cells], sinr[: coder.n_cells]).tobytes()
    data, check = data[:-_CHECK_BYTES], data[-_CHECK_BYTES:]
    values, packed, unread = [], int.from_bytes(data, "big"), 8 * len(data)
    for width in widths:
        unread -= width
        values.append(packed >> unread & (1 << width) - 1)
    return values, _check(data) ^ int.from_bytes(check, "big")


def encode_header(header: Header, layout: FrameFormat, version: int = VERSION) -> np.ndarray:
    """`layout` is the frame `for_streams` of the header."""
    values = [version, layout.widest.data_symbols - 1, header.sounding, header.frame]
    values += [header.session, header.unbeamed_symbols, header.n_grants]
    values += [(layout.n_ports - 1) // STREAMS_IN_A_GROUP]
    for user, mcs in zip(header.users, header.mcs, strict=True):
        values += [user, _IDLE if mcs is None else mcs]
    values += [_NOBODY, _IDLE] * (layout.n_ports - len(header.users))
    blocks = []
    for coder, widths in zip(_codecs(layout), _widths(layout), strict=False):
        blocks.append(_encode(coder, values[: len(widths)], widths, header.cell_id))
        del values[: len(widths)]
    return np.concatenate(blocks)


def decode_header(symbols: np.ndarray, sinr: np.ndarray, layout: FrameFormat) -> Header | None:
    """`symbols` reach as far as the longest header does."""
    coder = _codecs(layout)[0]
    values, cell_id = _decode(coder, symbols, sinr, _widths(layout)[0])
    version, last_data_symbol, sounding, frame, session, *values = values
    n_symbols, n_grants, more_groups, *streams = values
    if cell_id >= CELL_IDS or (version != VERSION and cell_id):
        return None  # the second is more likely noise
    if version != VERSION:
        raise foreign_version(version)
    if more_groups and layout.n_ports > STREAMS_IN_A_GROUP:
        layout, start = layout.for_streams((1 + more_groups) * STREAMS_IN_A_GROUP), coder.n_cells
        rest, same = _decode(_codecs(layout)[1], symbols[start:], sinr[start:], _widths(layout)[1])
        if same != cell_id:
            return None
        streams += rest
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
