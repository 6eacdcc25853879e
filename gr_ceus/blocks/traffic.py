"""Test traffic: a source that keeps the queues full, and a sink that checks what arrives."""

import hashlib
import struct
import zlib
from collections import Counter
from dataclasses import dataclass
from threading import Condition

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.messages.pdu import Pmt
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, setting

_STARTS = 2**16
_HEAD = struct.Struct(">II")
_RANDOM = memoryview(hashlib.shake_128(b"traffic").digest(_STARTS + limits.MAX_PAYLOAD_BYTES))


def _test_payload(user: int, serial: int, size: int) -> bytes:
    """A four-byte serial number, then bytes that follow from it and the user."""
    check = zlib.crc32(serial.to_bytes(4, "big"), user)
    start = check % _STARTS
    return _HEAD.pack(serial, check) + _RANDOM[start : start + size - 8]


@dataclass
class _Config(Config):
    n_users: int = setting(20, 1, limits.MAX_USERS)
    """It serves ids from 0 up to one less than this."""
    payload_bytes: int = setting(500, 8, limits.MAX_PAYLOAD_BYTES)
    """The size of each payload."""


class traffic_source(Reporting, gr.basic_block):
    """Tops up the queues of users 0 to `n_users` − 1 on each `backlog` message.

    Counters:
        offered: Payloads made.
    """

    CONFIGS = (_Config,)

    def __init__(self, n_users: int = 20, payload_bytes: int = 500) -> None:
        gr.basic_block.__init__(self, "ceus_traffic_source", None, None)
        self.open_ports(["backlog"], ["payload"], ["offered"])
        own = _Config(n_users, payload_bytes)
        self._offered, self._size = [0] * own.n_users, own.payload_bytes

    def on_backlog(self, message: Pmt) -> None:
        backlog, size = messages.read_backlog(message), self._size
        for user, offered in enumerate(self._offered):
            # Counting from what has left the queue allows for payloads still on their way to it.
            if (wanted := backlog.sent.get(user, 0) + backlog.queue_length) > offered:
                fresh = (_test_payload(user, each % 2**32, size) for each in range(offered, wanted))
                self._offered[user] = wanted
                self.publish_all("payload", [messages.write_payload(user, each) for each in fresh])
        self.counts["offered"] = sum(self._offered)
        self.publish_status()


class traffic_sink(Reporting, gr.basic_block):
    """Checks every byte of the payloads from a `traffic_source`.

    Counters:
        intact: Payloads with every byte right. The others count as `rejected`.
    """

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "ceus_traffic_sink", None, None)
        self.open_ports(["payload"], [], ["intact"])
        self.intact_by_user: Counter[int] = Counter()
        self._arrived = Condition()

    def on_payload(self, message: Pmt) -> None:
        self.accept(*messages.read_payload(message))

    def accept(self, user: int, payload: bytes) -> None:
        serial = int.from_bytes(payload[:4], "big")
        if len(payload) < 8 or payload != _test_payload(user, serial, len(payload)):
            raise ValueError(f"user {user} received bytes that no traffic source sent to it")
        with self._arrived:
            self.intact_by_user[user] += 1
            self.counts["intact"] += 1
            self._arrived.notify_all()
        if self.counts["intact"] % 100 == 0:
            self.publish_status()

    def wait_for(self, count: int, timeout: float) -> bool:
        """Block until `count` payloads are intact. False if `timeout` seconds pass first."""
        with self._arrived:
            return self._arrived.wait_for(lambda: self.counts["intact"] >= count, timeout)
