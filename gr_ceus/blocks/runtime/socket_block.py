"""What the blocks on the feedback's address share: a ZMQ socket, its thread, and its settings."""

import errno
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from threading import Event, Lock, Thread

import zmq
from gnuradio import gr

from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.blocks.runtime.peers import Peers
from gr_ceus.host.endpoints import is_ipv6, is_local, resolved
from gr_ceus.host.keys import curve_options
from gr_ceus.settings.declaration import Config, setting

DEFAULT_ADDRESS = "tcp://127.0.0.1:5551"
POLL_MS = 20
LOOK_SECONDS = 0.25  # between tries of a port that is taken, or of a peer that refuses
_CAUSES: dict[int | None, str] = {errno.ENODEV: "this host has no such name or address"}


def _address(address: str) -> str:
    if not isinstance(address, str) or "://" not in address:
        raise ValueError(f"address must be like {DEFAULT_ADDRESS}; got {address!r:.60}")
    return address


@dataclass
class SocketConfig(Config):
    address: str = setting(DEFAULT_ADDRESS, check=_address)
    """The base station's, such as tcp://192.168.1.10:5551, with an IPv6 address in brackets, or
    with a host's name. The default admits only its own host.
    """
    bind: bool = setting(True)
    """One end binds, and the other connects. If the port is taken, it says so and tries again."""
    key_file: str = setting("", check=lambda path: os.fspath(path or ""))
    """A file from `gr-ceus keygen`, the same at both ends. Peers without it are refused, and the
    feedback is encrypted. Empty: anyone may connect.
    """


def sender_options(key_file: str) -> dict[int, int | bytes]:
    """What ZMQ holds cannot be dropped, so it gets nothing unless a live peer is connected.

    ZMQ's own heartbeats would abort a base station that has stalled, so TCP watches it.
    """
    return {zmq.IMMEDIATE: 1, zmq.TCP_MAXRT: 3000, **curve_options(key_file, False)}


class SocketBlock(Reporting, gr.basic_block):
    """Holds a socket from `start` to `stop`, and a thread that calls `_serve` in between."""

    def __init__(
        self, name: str, address: str, bind: bool, kind: int, options: Mapping[int, int | bytes]
    ) -> None:
        gr.basic_block.__init__(self, name, None, None)
        self._address, self._binds, self._kind = address, bool(bind), kind
        self._options = {zmq.LINGER: 0, zmq.RECONNECT_IVL: POLL_MS, **options}
        self._socket: zmq.Socket | None = None
        self._has_key, self._has_warned = zmq.CURVE_SECRETKEY in options, False
        self._lock, self._look_at = Lock(), 0.0
        self._wake = Event()
        self._thread: Thread | None = None

    def endpoint(self) -> str:
        """The address in use. It opens the socket, so that a port of `*` is known before start."""
        self._open()
        return self._address

    def _open(self) -> zmq.Socket:
        with self._lock:
            if self._socket is None:
                socket = zmq.Context().socket(self._kind)
                for option, value in self._options.items():
                    socket.setsockopt(option, value)
                self._peers = Peers(socket)
                try:
                    self._attach(socket)
                except zmq.ZMQError as error:
                    self._peers.close()
                    socket.context.destroy(linger=0)
                    verb = "bind" if self._binds else "connect to"
                    cause = _CAUSES.get(error.errno) or zmq.strerror(error.errno)
                    raise OSError(f"cannot {verb} {self._address}: {cause}") from None
                self._socket = socket
            return self._socket

    def _attach(self, socket: zmq.Socket) -> None:
        socket.setsockopt(zmq.IPV6, is_ipv6(self._address))
        if not self._binds:
            socket.connect(self._address)
            return
        asked = self._address
        socket.bind(resolved(asked))
        self._address = socket.getsockopt_string(zmq.LAST_ENDPOINT)  # the same after a restart
        if is_local(self._address) and resolved(asked) != asked and "localhost" not in asked:
            self.warn(f"here {asked} means {self._address}, which no other host can reach")
        if not (self._has_key or self._has_warned or is_local(self._address)):
            self._has_warned = True
            self.warn(
                f"{self._address} has no key, so anyone who reaches it can pose as the other "
                "end; make one with `gr-ceus keygen`, and give it as key_file"
            )

    def check_is_private(self) -> None:
        """Raise `ValueError` if strangers could reach the address, which then must not carry IP."""
        if not (self._has_key or is_local(self._address)):
            raise ValueError(
                f"IP packets need a key beyond loopback, and {self._address} has none; make one "
                "with `gr-ceus keygen`, and give it to both ends as key_file"
            )

    def _lost_peers(self) -> tuple[int, int]:
        """How many have been refused since the last call, and how many have hung up."""
        departures = list(self._peers.departures())
        refused = [each.host for each in departures if each.is_refused]
        for host in refused:
            self._name_refusal(host)
        return len(refused), len(departures) - len(refused)

    def _name_refusal(self, host: str | None) -> None:
        kind = "PULL" if self._kind == zmq.PUSH else "PUSH"
        cause = (
            f"was refused: it has no key or another key, or is no {kind} socket"
            if self._has_key
            else f"did not answer as a {kind} socket, or it has a key and this end has no key_file"
        )
        where = host if self._binds else self._address
        self.counts["refused"] += 1
        self.reject("socket", f"a peer {f'at {where} ' if where else ''}{cause}")

    def _retry_if_refused(self, socket: zmq.Socket) -> None:
        if time.monotonic() > self._look_at:
            self._look_at = time.monotonic() + LOOK_SECONDS
            if self._lost_peers()[0] and not self._binds:
                self._reconnect(socket)

    def _reconnect(self, socket: zmq.Socket) -> None:
        """After an oversized message or a failed handshake, ZMQ does not do so by itself."""
        socket.disconnect(self._address)
        socket.connect(self._address)

    def _serve(self, socket: zmq.Socket) -> None:
        raise NotImplementedError

    def _finish(self, socket: zmq.Socket) -> None:
        """The last use of the socket."""

    def _run(self) -> None:
        while self._thread:
            try:
                self._serve(self._open())
            except (OSError, zmq.ZMQError) as error:  # a port that is taken may soon be free
                self.reject("address", error)
                time.sleep(LOOK_SECONDS)

    def start(self) -> bool:
        with suppress(OSError):  # the thread reports it
            self._open()
        self._wake.clear()
        self._thread = Thread(target=self._run, name="gr-ceus feedback", daemon=True)
        self._thread.start()
        return super().start()

    def stop(self) -> bool:
        thread, self._thread = self._thread, None
        self._wake.set()
        if thread:
            thread.join()
        with self._lock:
            socket, self._socket = self._socket, None
        if socket is not None:
            self._peers.close()
            self._finish(socket)
            socket.context.destroy()  # unlike closing the socket, it frees the port at once
        return super().stop()
