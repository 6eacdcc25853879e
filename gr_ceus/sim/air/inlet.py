"""The simulator's input socket, and what to say when the wrong thing is at its other end."""

import math
import re
import time
from collections.abc import Callable
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from gr_ceus.settings import limits

_RETRY_SECONDS = 1.0
_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")  # ZMTP 3.0
_SOCKET_TYPE = re.compile(rb"\x0bSocket-Type\0\0\0(.)([A-Z]+)", re.DOTALL)
_LONGEST_REPLY = 512


class _TypeProbe:
    """Asks a peer for its socket type, which ZMQ does not tell when it refuses one."""

    def __init__(self, context: zmq.Context, address: str) -> None:
        self.socket, self._address = context.socket(zmq.STREAM), address
        self._reply: bytes | None = None

    def ask(self) -> None:
        if self._reply is None:
            self._reply = b""
            self.socket.connect(self._address)

    def answer(self) -> str | None:
        """What the peer is, once that is known."""
        while self.socket.poll(0):
            peer, data = self.socket.recv_multipart()
            if self._reply is None:
                continue
            if not (data or self._reply):
                self._greet(peer)
                continue
            self._reply += data
            found = _SOCKET_TYPE.search(self._reply)
            if found and len(found[2]) >= ord(found[1]):
                return self._conclude(f"a ZMQ {found[2].decode()} socket")
            if not data or self._reply[0] != _GREETING[0] or len(self._reply) > _LONGEST_REPLY:
                return self._conclude("not a plain ZMQ socket")
        return None

    def _greet(self, peer: bytes) -> None:
        with suppress(zmq.ZMQError):  # an empty message may also be the peer leaving
            self.socket.send_multipart([peer, _GREETING], zmq.NOBLOCK)

    def _conclude(self, answer: str) -> str:
        self._reply = None
        self.socket.disconnect(self._address)
        return answer


class Inlet:
    """A PULL socket that holds `depth` messages. Call `attend` often, and when `sockets` wake."""

    def __init__(
        self, context: zmq.Context, address: str, depth: int, warn: Callable[[str], object]
    ) -> None:
        self._address, self._warn = address, warn
        self.socket = context.socket(zmq.PULL)
        self.socket.setsockopt(zmq.MAXMSGSIZE, limits.MAX_SOCKET_BYTES)
        self.socket.setsockopt(zmq.RCVHWM, depth)
        self._events = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._probe = _TypeProbe(context, address)
        self.sockets = [self.socket, self._events, self._probe.socket]
        self._accepted = False
        self._named: str | None = None
        self._retry_at = math.inf
        try:
            self.socket.connect(address)
        except zmq.ZMQError as error:
            raise ValueError(
                f"--tx {address} is not an address like tcp://127.0.0.1:5550: "
                f"{zmq.strerror(error.errno)}"
            ) from None

    def attend(self) -> None:
        while self._events.poll(0):
            if recv_monitor_message(self._events)["event"] == zmq.EVENT_DISCONNECTED:
                self._disconnected()
            else:
                self._accepted, self._named, self._retry_at = True, None, math.inf
        if (peer := self._probe.answer()) not in (None, self._named, "a ZMQ PUSH socket"):
            self._named = peer
            self._warn(f"{self._address} is {peer}; --tx needs a ZMQ PUSH Sink")
        # After a wrong type or an oversized message, ZMQ does not reconnect by itself.
        if time.monotonic() >= self._retry_at and not self.socket.poll(0):
            self._retry_at = math.inf
            self.socket.disconnect(self._address)
            self.socket.connect(self._address)

    def _disconnected(self) -> None:
        if self._accepted:
            self._accepted, self._retry_at = False, time.monotonic()
            self._warn(
                f"{self._address} hung up, "
                f"or sent over {limits.MAX_SOCKET_BYTES:,} bytes at once; reconnecting"
            )
        elif self._retry_at == math.inf:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            self._probe.ask()
