"""One of the simulator's output sockets."""

import time
from collections.abc import Callable
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message


class Outlet:
    """A PUSH socket that tells a slow peer from a missing one."""

    def __init__(self, context: zmq.Context, name: str, host: str, port: int, depth: int) -> None:
        self.name = name
        self.items = 0
        self.overflowed = 0
        self.absent = self.flowing = False
        self._peers = 0
        self._socket = context.socket(zmq.PUSH)
        self._socket.copy_threshold = 2**20  # below that, a copy costs less than tracking the bytes
        self._socket.setsockopt(zmq.SNDHWM, depth)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1024)  # a puller sends only its handshake
        self._events = self._socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        try:
            self._socket.bind(f"tcp://{host}:{port or '*'}")
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno)
            raise OSError(
                f"cannot bind {host}:{port} for {name}: {cause}; choose another port"
            ) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def has_peer(self) -> bool:
        while self._events.poll(0):
            self._peers += (
                1 if recv_monitor_message(self._events)["event"] == zmq.EVENT_ACCEPTED else -1
            )
        return self._peers > 0

    def offer(self, data: Any) -> bool:
        """Send `data` if that needs no waiting."""
        try:
            self._socket.send(data, zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return False
        self.absent = False
        return True

    def send(self, data: Any, deadline: float, meanwhile: Callable[[], object]) -> None:
        """Wait for a slow peer. Drop `data` and become `absent` if none has come by `deadline`."""
        while True:
            connected = self.has_peer()
            if self.offer(data):
                return
            if self.absent or (not connected and time.monotonic() > deadline):
                self.absent = True
                return
            meanwhile()
            self._socket.poll(100, zmq.POLLOUT)
