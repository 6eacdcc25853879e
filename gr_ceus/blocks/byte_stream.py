"""One user's byte stream, into payloads and out of them."""

import math
import time
from dataclasses import astuple, dataclass

import numpy as np
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.mac.config import ReceiverConfig
from gr_ceus.messages.link import PAYLOAD_NUMBERS, payload_from
from gr_ceus.messages.pdu import Pmt, peek_user
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, declared, setting
from gr_ceus.wire.fields import count

# However long the framer's queues, a hundred sources stay within its limits on bytes and messages.
_MOST_PAYLOADS, _MOST_BYTES = 1024, 2**20
_SHORTEST_NAP, _LONGEST_NAP = 1e-3, 0.02
_STALLED = 5.0  # seconds without room


@dataclass
class _Config(Config):
    user: int = declared(ReceiverConfig)["user"].but()
    payload_bytes: int = setting(1500, 1, limits.MAX_PAYLOAD_BYTES)
    """The size of a full payload."""
    patience: float = setting(0.02, 0, unit="s")
    """Bytes too few for a full payload leave in a shorter one after this long."""


class byte_source(Reporting, gr.basic_block):
    """Cuts a byte stream into payloads for `user`, no faster than the framer's queue has room.

    Input: `backlog`. Outputs: `payload`, `status`.

    Bytes too few for a payload of `payload_bytes` leave in a shorter one after `patience` seconds.

    Counters:
        offered: Payloads sent on.
        offered_bytes: Their bytes.
    """

    CONFIGS = (_Config,)

    def __init__(self, user: int = 0, payload_bytes: int = 1500, patience: float = 0.02) -> None:
        self._user, self._size, self._patience = astuple(_Config.of(locals()))
        gr.basic_block.__init__(self, "ceus_byte_source", [np.uint8], None)
        self.open_ports(["backlog"], ["payload"], ["offered", "offered_bytes"])
        # These count the user's payloads as the framer does. Any queue has room for a first one.
        self._offered, self._allowed = 0, 1
        self._sent: int | None = None
        self._unread = 0

    def start(self) -> bool:
        if self._unread and not self.nitems_read(0):
            cause = f"GNU Radio discarded {self._unread:,} bytes or more at lock() or stop()"
            self.reject("stream", cause, count=0)
        self._unread = 0
        self._flush_at, self._is_cut_off = math.inf, False
        self._busy_at = time.monotonic()
        self._stalled_at = self._busy_at + _STALLED
        return super().start()

    def on_backlog(self, message: Pmt) -> None:
        backlog = messages.read_backlog(message)
        if not (counts := backlog.plain_counts(self._user)):
            self._sent = self._sent or 0
            return
        sent, accepted = counts[0], sum(counts)
        is_new_framer = sent < (self._sent or 0)
        self._offered = accepted if is_new_framer else max(self._offered, accepted)
        room = min(backlog.capacity(self._size), _MOST_PAYLOADS, _MOST_BYTES // self._size)
        # Counting from what has left the queue allows for payloads still on their way to it.
        self._allowed = sent + room if sent or not backlog.is_crowded else 1
        self._sent = sent

    def inputs_ended(self) -> None:
        self._is_cut_off = True

    def forecast(self, n_items: int, n_inputs: int) -> list[int]:
        return [1]

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._is_cut_off:
            self.reject("backlog", "the transmitter has ended before the byte stream", count=0)
            return gr.WORK_DONE
        # A short rest stays in the buffer, so that GNU Radio cannot end the block without it.
        data, now = inputs[0], time.monotonic()
        if len(data) >= self._size:
            data = data[: len(data) - len(data) % self._size]
        elif now < (flush_at := min(self._flush_at, now + self._patience)):
            data, self._flush_at = data[:0], flush_at
        if len(data := data[: max(self._allowed - self._offered, 0) * self._size]):
            self._send(data)
            self._flush_at, self._busy_at, self._stalled_at = math.inf, now, now + _STALLED
        else:
            self._wait(now)
        self._unread = len(inputs[0]) - len(data)
        return 0

    def _send(self, data: np.ndarray) -> None:
        starts = range(0, len(data), self._size)
        for start in starts:
            payload = data[start : start + self._size].tobytes()
            self.publish("payload", messages.write_payload(self._user, payload))
        self.consume(0, len(data))
        self._offered += len(starts)
        self.counts["offered"] += len(starts)
        self.counts["offered_bytes"] += len(data)
        self.publish_status()

    def _wait(self, now: float) -> None:
        """GNU Radio calls again at once while there is input."""
        if self._offered < self._allowed:
            self._stalled_at = now + _STALLED
        elif now > self._stalled_at:
            self._stalled_at = math.inf
            cause = f"user {self._user}'s queue has not moved for {_STALLED:g} s; does it answer?"
            if self._sent is None:
                cause = "none has come; connect the transmitter's"
            self.reject("backlog", cause, count=0)
        time.sleep(min(_SHORTEST_NAP + (now - self._busy_at) / 10, _LONGEST_NAP))


class byte_sink(Reporting, gr.sync_block):
    """Joins the payloads of `user` into a byte stream, and ignores those of other users.

    Input: `payload`. Output: `status`.

    It counts the gaps that payloads leave: `missing` if the link gave them up, and `dropped` if the
    stream is read too slowly.

    Counters:
        delivered: Payloads joined to the stream.
        delivered_bytes: Their bytes.
        missing: Payloads that the link gave up.
        dropped: Payloads lost because the stream was read too slowly.
    """

    CONFIGS = (_Config,)

    def __init__(self, user: int = 0) -> None:
        self._user = _Config(user).user
        gr.sync_block.__init__(self, "ceus_byte_sink", None, [np.uint8])
        self.open_ports(["payload"], [], ["delivered", "delivered_bytes", "missing", "dropped"])
        self._unread = bytearray()
        self._next_number = 0

    def on_payload(self, message: Pmt) -> None:
        if peek_user(message) not in (self._user, None):
            return
        metadata, data = messages.read_pdu(message)
        user, payload = payload_from(metadata, data)
        if user != self._user:
            return
        self._note_number(count(metadata, "number", 0, default=self._next_number))
        if len(self._unread) + len(payload) > limits.MAX_QUEUED_BYTES:
            cause = f"{len(self._unread):,} bytes wait, as the stream is read too slowly"
            self.reject("payload", cause, "dropped")
            return
        self._unread += payload
        self.counts["delivered"] += 1
        self.counts["delivered_bytes"] += len(payload)

    def _note_number(self, number: int) -> None:
        missing = (number - self._next_number) % PAYLOAD_NUMBERS
        self._next_number = (number + 1) % PAYLOAD_NUMBERS
        if missing and number:  # a restarted base station begins with 0
            place = f"after byte {self.counts['delivered_bytes']:,}"
            cause = f"{missing:,} of user {self._user}'s are missing {place}; raise retries"
            self.reject("payload", cause, "missing", missing)

    def spare(self, port: str, user: int | None, flood: list[Pmt]) -> list[Pmt]:
        return flood if user == self._user else []

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        # Once its sources have ended, GNU Radio ends the block when it next writes nothing.
        data = self._unread[: len(output_items[0])]
        if data:
            output_items[0][: len(data)] = np.frombuffer(data, np.uint8)
            del self._unread[: len(data)]
            self.publish_status()
        return len(data)
