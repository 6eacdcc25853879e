"""What the two feedback blocks share: a ZMQ socket, its thread, and news of its peers."""

import re
import time
from collections.abc import Mapping
from contextlib import suppress
from threading import Event, Lock, Thread

import zmq
from gnuradio import gr
from zmq.utils.monitor import recv_monitor_message

from gr_ceus.blocks.runtime.base import Reporting

POLL_MS = 20
_REOPEN_SECONDS = 0.25
_ARRIVALS = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
is_local = re.compile(r"(ipc|inproc)://|tcp://(127\.[\d.]+|localhost|lo0?|\[::1\]):").match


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
        self._lock = Lock()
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
                try:
                    self._attach(socket)
                except zmq.ZMQError as error:
                    socket.context.destroy(linger=0)
                    verb = "bind" if self._binds else "connect to"
                    raise OSError(
                        f"cannot {verb} {self._address}: {zmq.strerror(error.errno)}"
                    ) from None
                self._socket = socket
            return self._socket

    def _attach(self, socket: zmq.Socket) -> None:
        self._events = socket.get_monitor_socket(
            _ARRIVALS | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._open_handshakes = 0
        if self._binds:
            socket.bind(self._address)
            self._address = socket.getsockopt_string(zmq.LAST_ENDPOINT)  # the same after a restart
            if not (self._has_key or self._has_warned or is_local(self._address)):
                self._has_warned = True
                self.warn(
                    f"{self._address} has no key, so anyone who reaches it can pose as the other "
                    "end; make one with `gr-ceus keygen`, and give it as key_file"
                )
        else:
            socket.connect(self._address)

    def _lost_peers(self) -> tuple[int, int]:
        """How many have been refused since the last call, and how many have hung up."""
        refused = hangups = 0
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            if event == zmq.EVENT_DISCONNECTED and self._open_handshakes:
                refused += 1  # ZMQ reports no failure if the peer gives up first
                self._name_refusal()
            elif event == zmq.EVENT_DISCONNECTED:
                hangups += 1
            self._open_handshakes = max(self._open_handshakes + (1 if event & _ARRIVALS else -1), 0)
        return refused, hangups

    def _name_refusal(self) -> None:
        kind = "PULL" if self._kind == zmq.PUSH else "PUSH"
        cause = (
            f"was refused: it has no key or another key, or is no {kind} socket"
            if self._has_key
            else f"did not answer as a {kind} socket, or it has a key and this end has no key_file"
        )
        self.counts["refused"] += 1
        self.reject("socket", f"a peer at {self._address} {cause}")

    def _reconnect(self, socket: zmq.Socket) -> None:
        """After an oversized message or a failed handshake, ZMQ does not do so by itself."""
        socket.disconnect(self._address)
        socket.connect(self._address)

    def _serve(self, socket: zmq.Socket) -> None:
        raise NotImplementedError

    def _finish(self, socket: zmq.Socket) -> None:
        raise NotImplementedError

    def _run(self) -> None:
        while self._thread:
            try:
                self._serve(self._open())
            except (OSError, zmq.ZMQError) as error:  # a port that is taken may soon be free
                self.reject("address", error)
                time.sleep(_REOPEN_SECONDS)

    def start(self) -> bool:
        with suppress(OSError):  # the thread reports it
            self._open()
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
            socket.disable_monitor()
            self._finish(socket)
            socket.context.destroy()  # unlike closing the socket, it frees the port at once
        return super().stop()
