"""What a code block holds, and the kernels that write and read a stream's blocks all at once.

    floor | segments | padding | CRC-32

The floor is the lowest sequence number that the sender still retransmits. A segment is a payload's
sequence number, a size and the bytes. A piece of a payload also has its place and the whole's size.
A payload is delivered after the one before it, unless it has a *link*: how far back the previous
payload of its own flow lies, or 0 for none.
The CRC is seeded with the user, so that nobody can take another's block for their own.
"""

import zlib
from functools import cache

import numpy as np

from gr_ceus.numerics.jit import kernel, leaf, sample_kernel
from gr_ceus.numerics.linalg import copy_start

WINDOW = 2**14  # payloads between the floor and the newest, which 16 bits tell apart
BLOCK_OVERHEAD, WHOLE_OVERHEAD, PIECE_OVERHEAD, LINK_OVERHEAD = 8, 4, 8, 2  # bytes
IN_ORDER = 1  # the usual link, which is not sent
_IS_PIECE, _HAS_LINK = 0x8000, 0x4000
# A table of segments has these columns: the payload's number, the start and stop of some of its
# bytes, how often they were resent, the payload's size and its link. `cut` adds the last two.
NUMBER, START, STOP, RESENT, TOTAL, LINK, BLOCK, SOURCE = range(8)
_CRC_STRIDE = 16
# For each of so many bytes in a row, what it adds to the CRC's register.
_CRC_STEPS = np.array(
    [
        [zlib.crc32(bytes([byte] + [0] * later), 2**32 - 1) ^ 2**32 - 1 for byte in range(256)]
        for later in range(_CRC_STRIDE)
    ],
    np.uint32,
)


def nearest(wrapped: int, near: int, bits: int) -> int:
    """The number near `near` whose low `bits` are `wrapped`."""
    half = 1 << bits - 1
    return near + (wrapped - near + half) % (2 * half) - half


@leaf
def _crc_step(data: np.ndarray, at: int, register: int, later: int) -> int:
    """What four bytes add to the register, with so many `later` ones to come.

    A loop would be compiled to gather instructions, which take Intel's cores three times as long.
    """
    return np.int64(  # type: ignore[return-value]
        _CRC_STEPS[later + 3, np.uint8(data[np.uintp(at)] ^ register)]
        ^ _CRC_STEPS[later + 2, np.uint8(data[np.uintp(at + 1)] ^ register >> 8)]
        ^ _CRC_STEPS[later + 1, np.uint8(data[np.uintp(at + 2)] ^ register >> 16)]
        ^ _CRC_STEPS[later, np.uint8(data[np.uintp(at + 3)] ^ register >> 24)]
    )


@leaf
def _crc32(data: np.ndarray, seed: int) -> int:
    """As `zlib.crc32`, which kernels cannot call."""
    register, n_whole = seed ^ 0xFFFFFFFF, len(data) - len(data) % _CRC_STRIDE
    for at in range(0, n_whole, _CRC_STRIDE):
        rest = _crc_step(data, at + 4, 0, 8) ^ _crc_step(data, at + 8, 0, 4)
        register = rest ^ _crc_step(data, at + 12, 0, 0) ^ _crc_step(data, at, register, 12)
    for at in range(n_whole, len(data)):
        register = register >> 8 ^ int(_CRC_STEPS[0, np.uint8(register ^ data[at])])
    return register ^ 0xFFFFFFFF


@leaf
def _put(block: np.ndarray, at: int, n_bytes: int, value: int) -> None:
    for i in range(n_bytes):
        block[at + i] = value >> 8 * (n_bytes - 1 - i) & 0xFF


@leaf
def _get(block: np.ndarray, at: int, n_bytes: int) -> int:
    value = 0
    for i in range(n_bytes):
        value = value << 8 | block[at + i]
    return value


@kernel
def cut(waiting: np.ndarray, size: int, n_blocks: int) -> np.ndarray:
    """As much of the `waiting` segments as fits, in order, cut where a block of `size` is full."""
    segments, count = np.empty((len(waiting) + n_blocks, SOURCE + 1), np.int64), 0
    source = done = 0  # the first that has not been placed, and how many of its bytes have
    for block in range(n_blocks):
        room = size - BLOCK_OVERHEAD
        while source < len(waiting):
            start, stop = waiting[source, START] + done, waiting[source, STOP]
            room -= LINK_OVERHEAD * (waiting[source, LINK] != IN_ORDER)
            if stop - start == waiting[source, TOTAL] <= room - WHOLE_OVERHEAD:
                room -= WHOLE_OVERHEAD + stop - start
            elif room > PIECE_OVERHEAD:
                stop = min(stop, start + room - PIECE_OVERHEAD)
                room -= PIECE_OVERHEAD + stop - start
            else:
                break
            row, count = segments[count], count + 1
            for column in range(BLOCK):
                row[column] = waiting[source, column]
            row[START], row[STOP], row[BLOCK], row[SOURCE] = start, stop, block, source
            done = stop - waiting[source, START]
            if stop == waiting[source, STOP]:
                source, done = source + 1, 0
    return segments[:count]


@sample_kernel
def write_blocks(
    segments: np.ndarray, data: np.ndarray, floor: int, user: int, blocks: np.ndarray
) -> tuple[int, int, int]:
    """Fill `blocks` (block, byte). `data` is the segments' bytes, end to end.

    Returns how many of those it has taken, how many of them were resent, and the padding.
    """
    index = carried = resent = padding = 0
    for b in range(len(blocks)):
        block, at = blocks[b], 4
        _put(block, 0, 4, floor)
        while index < len(segments) and segments[index, BLOCK] == b:
            row, index = segments[index], index + 1
            count = row[STOP] - row[START]
            is_piece, has_link = count < row[TOTAL], row[LINK] != IN_ORDER
            _put(block, at, 2, row[NUMBER])
            marks = _IS_PIECE * is_piece | _HAS_LINK * has_link
            _put(block, at + 2, 2, count + 1 | marks)  # zero marks the padding
            if is_piece:
                _put(block, at + 4, 4, row[START] << 16 | row[TOTAL])
            at += PIECE_OVERHEAD if is_piece else WHOLE_OVERHEAD
            if has_link:
                _put(block, at, 2, row[LINK])
                at += LINK_OVERHEAD
            copy_start(data, block[at:], count)
            data, at = data[count:], at + count
            carried, resent = carried + count, resent + count * (row[RESENT] > 0)
        padding += len(block) - 4 - at
        for i in range(at, len(block)):
            block[i] = 0
        _put(block, len(block) - 4, 4, _crc32(block[:-4], user + 1))
    return carried, resent, padding


@sample_kernel
def read_blocks(blocks: np.ndarray, user: int) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    """Which `blocks` are damaged, and of the others the floor, the segments and their bytes.

    Segments are (number modulo 2¹⁶, start, stop, total, link). Pieces that follow on are joined.
    """
    is_damaged, end = np.ones(len(blocks), np.bool_), blocks.shape[1] - 4
    segments, data = np.empty((blocks.size // 4, 5), np.int64), np.empty(blocks.size, np.uint8)
    floor = count = n_bytes = 0
    for b in range(len(blocks)):
        block, at = blocks[b], 4
        if end < at or _crc32(block[:end], user + 1) != _get(block, end, 4):
            continue
        is_damaged[b], floor = False, _get(block, 0, 4)
        while at + WHOLE_OVERHEAD <= end:
            number, marked = _get(block, at, 2), _get(block, at + 2, 2)
            start, size = 0, marked % _HAS_LINK - 1  # −1 in the padding
            total, at = size, at + WHOLE_OVERHEAD
            if marked >= _IS_PIECE:
                start, total, at = _get(block, at, 2), _get(block, at + 2, 2), at + 4
            link = IN_ORDER
            if marked & _HAS_LINK and at + LINK_OVERHEAD <= end:
                link, at = _get(block, at, 2), at + LINK_OVERHEAD
            if not 0 <= size <= end - at:
                break
            copy_start(block[at:], data[n_bytes:], size)
            at, n_bytes = at + size, n_bytes + size
            if not count or segments[count - 1, 0] != number or segments[count - 1, 2] != start:
                row, count = segments[count], count + 1
                row[0], row[1], row[3], row[4] = number, start, total, link
            segments[count - 1, 2] = start + size
    return is_damaged, floor, segments[:count], data[:n_bytes]


@cache
def warm_up() -> None:
    blocks = np.zeros((1, BLOCK_OVERHEAD), np.uint8)
    segments = cut(np.zeros((0, BLOCK), np.int64), BLOCK_OVERHEAD, 1)
    write_blocks(segments, np.frombuffer(b"", np.uint8), 0, 0, blocks)
    read_blocks(blocks, 0)
