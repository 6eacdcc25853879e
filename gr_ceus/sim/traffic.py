"""Test traffic, for blocks and studies alike: which payloads arrive, and the check of each."""

import hashlib
import struct
import zlib
from collections.abc import Iterator

from gr_ceus.mac.arq.queues import Backlog
from gr_ceus.settings import limits

_STARTS = 2**16
_HEAD = struct.Struct(">II")
_RANDOM = memoryview(hashlib.shake_128(b"traffic").digest(_STARTS + limits.MAX_PAYLOAD_BYTES))


def numbered_payload(user: int, serial: int, size: int) -> bytes:
    """A four-byte serial number, then bytes that follow from it and the user."""
    check = zlib.crc32(serial.to_bytes(4, "big"), user)
    start = check % _STARTS
    return _HEAD.pack(serial, check) + _RANDOM[start : start + size - _HEAD.size]


def check_payload(user: int, payload: bytes) -> None:
    """Raises `ValueError` unless every byte is that of a `numbered_payload` for `user`."""
    serial = int.from_bytes(payload[:4], "big")
    if len(payload) < _HEAD.size or payload != numbered_payload(user, serial, len(payload)):
        raise ValueError(f"user {user} received bytes that no traffic source sent to it")


class FullQueues:
    """Keeps the queues of users 0 to `n_users` − 1 full."""

    def __init__(self, n_users: int, payload_bytes: int) -> None:
        self.offered = [0] * n_users
        self._size = payload_bytes

    def top_up(self, backlog: Backlog) -> Iterator[tuple[int, bytes]]:
        """Each user and payload for which there is room."""
        for user, offered in enumerate(self.offered):
            # Counting from what has left the queue allows for payloads still on their way to it.
            wanted = backlog.sent.get(user, 0) + backlog.queue_length
            self.offered[user] = max(offered, wanted)
            for serial in range(offered, wanted):
                yield user, numbered_payload(user, serial % 2**32, self._size)
