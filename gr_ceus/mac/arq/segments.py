"""What a code block holds, and the rebuilding of payloads from it.

    floor | segments | padding | CRC-32

The floor is the lowest sequence number that the sender still retransmits. A segment is a payload's
sequence number, a size and the bytes. A piece of a payload also has its place and the whole's size.
"""

import struct
import zlib
from collections.abc import Iterable

WINDOW = 2**14  # payloads between the floor and the newest, which 16 bits tell apart
_FLOOR, _WHOLE, _PIECE = struct.Struct(">I"), struct.Struct(">HH"), struct.Struct(">HHHH")
_IS_PIECE = 0x8000
BLOCK_OVERHEAD = _FLOOR.size + 4
WHOLE_OVERHEAD, PIECE_OVERHEAD = _WHOLE.size, _PIECE.size


def nearest(wrapped: int, near: int, bits: int) -> int:
    """The number near `near` whose low `bits` are `wrapped`."""
    half = 1 << bits - 1
    return near + (wrapped - near + half) % (2 * half) - half


def _checksum(user: int, data: bytes) -> bytes:
    """Seeded with the user, so that nobody can take another's block for their own."""
    return _FLOOR.pack(zlib.crc32(data, user + 1))


def write_segment(number: int, payload: bytes, start: int, stop: int) -> bytes:
    size = stop - start + 1  # so that zero marks the padding
    if stop - start == len(payload):
        return _WHOLE.pack(number & 0xFFFF, size) + payload
    return _PIECE.pack(number & 0xFFFF, size | _IS_PIECE, start, len(payload)) + payload[start:stop]


def write_block(user: int, floor: int, segments: Iterable[bytes], size: int) -> bytes:
    data = b"".join([_FLOOR.pack(floor % 2**32), *segments]).ljust(size - 4, b"\0")
    return data + _checksum(user, data)


class ArqReceiver:
    """Delivers one user's payloads once and in order, and counts those that the sender gave up."""

    def __init__(self, user: int) -> None:
        self.user = user
        self.lost = 0
        self.expected: int | None = None
        """The number of the next payload to deliver."""
        self.whole: dict[int, bytes] = {}
        """Those that wait for an earlier one."""
        self._pieces: dict[int, dict[int, bytes]] = {}  # by number, and by place in the payload
        self._floor = 0
        self._counting = False

    def restart(self, from_the_first: bool) -> list[tuple[int, bytes]]:
        """Begin with a new sender, and return what still waited.

        One who joins in mid-stream cannot tell what was lost from what went before it, and so
        counts nothing until its first delivery.
        """
        waiting, self.whole, self._pieces = sorted(self.whole.items()), {}, {}
        self.expected, self._floor = 0 if from_the_first else None, 0
        self._counting = from_the_first
        return waiting

    def read(self, block: bytes) -> list[tuple[int, bytes]] | None:
        """The (number, payload) that `block` releases, or None if it is damaged."""
        data = block[:-4]
        if len(block) < BLOCK_OVERHEAD or _checksum(self.user, data) != block[-4:]:
            return None
        (floor,), released = _FLOOR.unpack_from(data), []
        if self.expected is not None and (floor := nearest(floor, self._floor, 32)) < self._floor:
            released, floor = self.restart(False), floor % 2**32
        self._floor, at = floor, _FLOOR.size
        while at + _WHOLE.size <= len(data):
            number, size = _WHOLE.unpack_from(data, at)
            if not size:
                break
            number = floor + (number - floor + 0x8000 & 0xFFFF) - 0x8000  # the nearest
            if self.expected is None:
                self.expected = min(floor, number)
            if size & _IS_PIECE:
                start, total = _PIECE.unpack_from(data, at)[2:]
                at += _PIECE.size + (size := size - _IS_PIECE - 1)
                self._add_piece(number, data[at - size : at], start, total)
            else:
                at += _WHOLE.size + size - 1
                if number >= self.expected:
                    self.whole[number] = data[at - size + 1 : at]
        return released + self._release()

    def _add_piece(self, number: int, piece: bytes, start: int, total: int) -> None:
        if number < (self.expected or 0) or number in self.whole:
            return
        pieces = self._pieces.setdefault(number, {})
        if len(piece) > len(pieces.get(start, b"")):
            pieces[start] = piece
        if sum(map(len, pieces.values())) < total:
            return
        payload = b""
        for place in sorted(pieces):  # a retransmission may have been cut elsewhere
            if place > len(payload):
                return
            payload += pieces[place][len(payload) - place :]
        if len(payload) == total:
            self.whole[number] = payload
            del self._pieces[number]

    def _release(self) -> list[tuple[int, bytes]]:
        number = self._floor if self.expected is None else self.expected
        released = []
        while number in self.whole or number < self._floor:
            if number in self.whole:
                released.append((number, self.whole.pop(number)))
                number, self._counting = number + 1, True
            else:
                later = min([self._floor, *self.whole])
                self.lost += (later - number) * self._counting
                number = later
        self.expected = number
        for done in [each for each in self._pieces if each < number]:
            del self._pieces[done]
        return released
