"""Payload queues, and the cutting of payloads to fit whatever room a stream has.

A segment is: length, payload number, offset and payload length (16 bits each), data, CRC-32.
"""

import struct
import zlib
from collections import defaultdict, deque

from gr_ceus import limits

_HEAD = struct.Struct(">HHHH")
_OVERHEAD = _HEAD.size + 4
_NUMBERS = 2**16
_BYTES_TO_HOLD = 64  # even an empty payload takes memory


def _checksum(user: int, segment: bytes) -> bytes:
    """Seeded with the user, so that nobody can take another's segment for their own."""
    return zlib.crc32(segment, user + 1).to_bytes(4, "big")


class PayloadQueues:
    """A bounded queue for each user. A payload counts as queued until its last byte is sent."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.sent: defaultdict[int, int] = defaultdict(int)
        self._queues: dict[int, deque[bytes]] = {}
        self._offsets: dict[int, int] = {}
        self._bytes = 0

    def backlog(self) -> dict[int, int]:
        return {user: len(queue) for user, queue in self._queues.items()}

    def put(self, user: int, payload: bytes) -> int:
        """Queue a payload, and return how many the user then has waiting."""
        if len(self._queues.get(user, ())) >= self.length:
            raise OverflowError(f"user {user}'s queue is full at {self.length} payloads")
        if self._bytes + len(payload) + _BYTES_TO_HOLD > limits.MAX_QUEUED_BYTES:
            raise OverflowError(f"the queues are full at {limits.MAX_QUEUED_BYTES:,} bytes in all")
        self._bytes += len(payload) + _BYTES_TO_HOLD
        self._queues.setdefault(user, deque()).append(payload)
        return len(self._queues[user])

    def take(self, user: int, room: int) -> bytes:
        """Segments for up to `room` bytes."""
        segments = []
        while user in self._queues and room > _OVERHEAD:
            queue, offset = self._queues[user], self._offsets.pop(user, 0)
            piece = queue[0][offset : offset + room - _OVERHEAD]
            size = len(piece) + _OVERHEAD
            segment = _HEAD.pack(size, self.sent[user] % _NUMBERS, offset, len(queue[0])) + piece
            segments.append(segment + _checksum(user, segment))
            room -= size
            if offset + len(piece) < len(queue[0]):
                self._offsets[user] = offset + len(piece)
                continue
            self._bytes -= len(queue.popleft()) + _BYTES_TO_HOLD
            self.sent[user] += 1
            if not queue:
                del self._queues[user]
        return b"".join(segments)


class Reassembler:
    """Rebuilds one user's payloads, and counts those missing from the numbering."""

    def __init__(self, user: int) -> None:
        self.user = user
        self.lost = 0
        self._expected: int | None = None
        self._partial: tuple[int, bytes] | None = None

    def read(self, data: bytes) -> tuple[list[tuple[int, bytes]], bool]:
        """The (number, payload) that `data` completes, and whether any of it was damaged."""
        payloads, damaged, at = [], False, 0
        while at + _OVERHEAD <= len(data) and any(data[at : at + _HEAD.size]):
            size, number, offset, total = _HEAD.unpack_from(data, at)
            segment, at = data[at : at + size], at + max(size, _OVERHEAD)
            if size < _OVERHEAD or segment[-4:] != _checksum(self.user, segment[:-4]):
                damaged = True
                continue
            held, self._partial = self._partial, None
            so_far = held[1] if offset and held and held[0] == number else b""
            if len(so_far) != offset:
                continue
            so_far += segment[_HEAD.size : -4]
            if len(so_far) < total:
                self._partial = number, so_far
                continue
            gap = 0 if self._expected is None else (number - self._expected) % _NUMBERS
            self.lost += gap if gap < _NUMBERS // 2 else 0  # a step back is a restarted sender
            self._expected = number + 1
            payloads.append((number, so_far))
        return payloads, damaged
