"""Messages between hosts, in the wire format of the stock ZMQ PUSH and PULL message blocks."""

import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import pmt
import zmq

from gr_ceus.blocks.runtime.socket_block import (
    DEFAULT_ADDRESS,
    LOOK_SECONDS,
    POLL_MS,
    SocketBlock,
    SocketConfig,
    sender_options,
)
from gr_ceus.host.keys import curve_options
from gr_ceus.messages.link import is_uplink
from gr_ceus.messages.pdu import Pmt
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import declared, setting
from gr_ceus.wire import serialization

_FAREWELL_MS = 200  # for the last messages to leave
# GNU Radio recurses for each entry of a dictionary, and some thousands overflow its stack.
_MAX_ENTRIES = 1000


def _deserialize(data: bytes) -> Pmt:
    is_known = serialization.read_by_layout(data)
    if not is_known and serialization.read(data, most_entries=_MAX_ENTRIES)[1] != len(data):
        raise ValueError(f"{len(data):,} bytes are not one PMT; is the peer a stream sink?")
    return pmt.deserialize_str(data)


@dataclass
class _SinkConfig(SocketConfig):
    bind: bool = declared(SocketConfig)["bind"].but(default=False)
    queue_length: int = setting(256, 1, limits.MAX_QUEUE_LENGTH, unit="messages")
    """What waits while nothing takes it."""
    max_age: float = setting(1.0, 0, unit="s")
    """How long a message waits (0: no limit)."""


class feedback_sink(SocketBlock):
    """Sends the messages of port `in` to a `feedback_source` or a ZMQ PULL Message Source.

    It never blocks. While nothing takes them, it keeps the newest `queue_length` messages for up
    to `max_age` seconds (0: no limit), and counts the rest as `dropped` on `status`.

    Counters:
        sent: Messages handed to the network.
        queued: Those that wait.
        dropped: Those that grew too old, or found the queue full.
        refused: Connections that failed for want of the right key.
    """

    CONFIGS = (_SinkConfig,)

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        bind: bool = False,
        queue_length: int = 256,
        max_age: float = 1.0,
        key_file: str = "",
    ) -> None:
        own = _SinkConfig.of(locals())
        self._queue_length, self._max_age = own.queue_length, own.max_age or float("inf")
        options = sender_options(own.key_file) | {zmq.SNDHWM: 256, zmq.LINGER: _FAREWELL_MS}
        SocketBlock.__init__(self, "ceus_feedback_sink", own.address, bind, zmq.PUSH, options)
        self.open_ports(["in"], [], ["sent", "dropped", "refused"])
        self._queue: deque[tuple[float, bytes]] = deque()
        self._reported_drops = 0

    def status(self) -> dict[str, object]:
        return super().status() | {"queued": len(self._queue)}

    def on_in(self, message: Pmt) -> None:
        data = pmt.serialize_str(message)
        if len(data) > limits.MAX_SOCKET_BYTES:
            raise ValueError(
                f"the message has {len(data):,} bytes; the limit is {limits.MAX_SOCKET_BYTES:,}"
            )
        with self._lock:
            self._queue.append((time.monotonic(), data))
            self._flush(self._socket)
            if self._queue:
                self._wake.set()

    def _flush(self, socket: zmq.Socket | None) -> None:
        queue, expiry = self._queue, time.monotonic() - self._max_age
        while queue and queue[0][0] < expiry:
            queue.popleft()
            self.counts["dropped"] += 1
        with suppress(zmq.Again):
            while queue and socket is not None:
                socket.send(queue[0][1], zmq.NOBLOCK)
                queue.popleft()
                self.counts["sent"] += 1
        if len(queue) > self._queue_length:
            queue.popleft()
            self.counts["dropped"] += 1

    def _serve(self, socket: zmq.Socket) -> None:
        self._wake.clear()
        with self._lock:
            self._flush(socket)
            self._retry_if_refused(socket)
        if (dropped := self.counts["dropped"]) > self._reported_drops:
            self._reported_drops = dropped
            self.warn(f"{self._address} is away or too slow; dropped the oldest {dropped:,} so far")
            self.publish_status()
        if self._queue:
            time.sleep(0.005)
        elif self._thread:
            self._wake.wait(LOOK_SECONDS)

    def _finish(self, socket: zmq.Socket) -> None:
        if self._queue and socket.poll(_FAREWELL_MS, zmq.POLLOUT):
            self._flush(socket)


class feedback_source(SocketBlock):
    """Publishes on `out` what `feedback_sink`s or ZMQ PUSH Message Sinks send.

    What an `ip_user` sends leaves on `uplink` instead. If that port is connected, the block starts
    only with a key or on loopback.

    Every length in a message is checked before GNU Radio reads it. A bad one is counted as
    `rejected` on `status`. An oversized one ends its connection, which counts among `hangups`.

    Counters:
        received: Messages passed on.
        hangups: Connections that the peer closed, or that carried a message of over 64 MiB.
        refused: Connections that failed for want of the right key.
    """

    CONFIGS = (SocketConfig,)

    def __init__(
        self, address: str = DEFAULT_ADDRESS, bind: bool = True, key_file: str = ""
    ) -> None:
        own = SocketConfig.of(locals())
        options = {
            zmq.MAXMSGSIZE: limits.MAX_SOCKET_BYTES,
            zmq.RCVHWM: 16,
            zmq.RCVTIMEO: POLL_MS,
            zmq.TCP_KEEPALIVE: 1,
            **curve_options(own.key_file, is_base_station=True),
        }
        SocketBlock.__init__(self, "ceus_feedback_source", own.address, bind, zmq.PULL, options)
        self.open_ports([], ["out", "uplink"], ["received", "hangups", "refused"])

    def start(self) -> bool:
        if self.is_heard("uplink"):
            self.check_is_private()
        return super().start()

    def _serve(self, socket: zmq.Socket) -> None:
        look_at = time.monotonic() + POLL_MS / 1000
        with suppress(zmq.Again):
            while time.monotonic() < look_at:
                self._deliver(socket.recv())
        refused, hangups = self._lost_peers()
        if hangups:
            self.counts["hangups"] += hangups
            self.publish_status()
        if (refused or hangups) and not self._binds:
            self._deliver_the_rest(socket)
            self._reconnect(socket)

    def _deliver(self, data: bytes) -> None:
        try:
            message = _deserialize(data)
        except Exception as error:
            self.reject("socket", error)
            return
        port = "uplink" if is_uplink(message) else "out"
        if port == "uplink" and not self.is_heard(port):
            self.reject("socket", "a user sends IP packets, but this end has no ip_gateway")
            return
        self.counts["received"] += 1
        self.publish(port, message)

    def _deliver_the_rest(self, socket: zmq.Socket) -> None:
        deadline = time.monotonic() + _FAREWELL_MS / 1000
        while time.monotonic() < deadline and socket.poll(0):
            self._deliver(socket.recv())

    def _finish(self, socket: zmq.Socket) -> None:
        self._deliver_the_rest(socket)
