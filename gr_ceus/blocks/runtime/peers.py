"""Follows who comes to a ZMQ socket, and who leaves it."""

import socket as sockets
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import NamedTuple

import zmq
from zmq.utils.monitor import recv_monitor_message

_ARRIVALS = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_EVENTS = _ARRIVALS | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


class Departure(NamedTuple):
    is_refused: bool  # or else it had been let in
    host: str | None  # if it stayed long enough to be asked


def _host_behind(descriptor: int, endpoint: str) -> str | None:
    with suppress(OSError), sockets.socket(fileno=sockets.dup(descriptor)) as connection:
        is_ip = connection.family in (sockets.AF_INET, sockets.AF_INET6)
        # The descriptor may already have been closed, and be another socket's.
        if is_ip and endpoint.endswith(f":{connection.getsockname()[1]}"):
            return str(connection.getpeername()[0]).removeprefix("::ffff:")
    return None


class Peers:
    """It has a thread, as only a connection that is still open can tell where it comes from."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket, self._departures = socket, SimpleQueue[Departure]()
        self.hosts: dict[int, str | None] = {}
        """Of those who have come, by the descriptors of their connections."""
        events = socket.get_monitor_socket(_EVENTS | zmq.EVENT_MONITOR_STOPPED)
        self._thread = Thread(None, self._follow, "gr-ceus peers", [events], daemon=True)
        self._thread.start()

    def departures(self) -> Iterator[Departure]:
        """Since the last call."""
        while not self._departures.empty():
            yield self._departures.get()

    def close(self) -> None:
        self._socket.disable_monitor()
        self._thread.join()

    def _follow(self, events: zmq.Socket) -> None:
        hosts, open_handshakes = self.hosts, 0
        while (news := recv_monitor_message(events))["event"] != zmq.EVENT_MONITOR_STOPPED:
            event, descriptor = news["event"], int(news["value"])
            if event == zmq.EVENT_ACCEPTED:
                hosts[descriptor] = _host_behind(descriptor, news["endpoint"].decode())
            elif event == zmq.EVENT_DISCONNECTED:  # ZMQ reports no failure if a peer gives up first
                self._departures.put(Departure(open_handshakes > 0, hosts.pop(descriptor, None)))
            open_handshakes = max(open_handshakes + (1 if event & _ARRIVALS else -1), 0)
