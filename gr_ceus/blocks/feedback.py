"""Messages between hosts, in the wire format of the stock ZMQ PUSH and PULL message blocks."""

import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from threading import Event, Lock, Thread

import pmt
import zmq
from gnuradio import gr
from zmq.utils.monitor import recv_monitor_message

from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.messages import wire
from gr_ceus.messages.pdu import Pmt
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, declared, setting

DEFAULT_ADDRESS = "tcp://127.0.0.1:5551"

_REOPEN_SECONDS = 0.25
_POLL_MS = 20
_FAREWELL_MS = 200  # for the last messages to leave
# GNU Radio recurses for each entry of a dictionary, and some thousands overflow its stack.
_MAX_ENTRIES = 1000
_ENTRY_MARKS = b"\x09\x07\x02", b"\x07\x07\x02"
_ARRIVALS = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED


def _address(address: str) -> str:
    if not isinstance(address, str) or "://" not in address:
        raise ValueError(f"address must be like {DEFAULT_ADDRESS}; got {address!r:.60}")
    return address


def _deserialize(data: bytes) -> Pmt:
    if wire.read(data)[1] != len(data):
        raise ValueError(f"{len(data):,} bytes are not one PMT; is the peer a stream sink?")
    if sum(map(data.count, _ENTRY_MARKS)) > _MAX_ENTRIES:
        raise ValueError(f"the message has over {_MAX_ENTRIES:,} dictionary entries")
    return pmt.deserialize_str(data)


@dataclass
class _Config(Config):
    address: str = setting(DEFAULT_ADDRESS, check=_address)
    """The base station's, such as tcp://192.168.1.10:5551. The default admits only its own host."""
    bind: bool = setting(True)
    """One end binds, and the other connects. If the port is taken, it says so and tries again."""


@dataclass
class _SinkConfig(_Config):
    bind: bool = declared(_Config)["bind"].but(default=False)
    queue_length: int = setting(256, 1, limits.MAX_QUEUE_LENGTH, unit="messages")
    """What waits while nothing takes it."""
    max_age: float = setting(1.0, 0, unit="s")
    """How long a message waits (0: no limit)."""


class _SocketBlock(Reporting, gr.basic_block):
    """Holds a socket from `start` to `stop`, and a thread that calls `_serve` in between."""

    def __init__(
        self, name: str, address: str, bind: bool, kind: int, options: Mapping[int, int]
    ) -> None:
        gr.basic_block.__init__(self, name, None, None)
        self._address, self._binds, self._kind = _address(address), bool(bind), kind
        self._options = {zmq.LINGER: 0, zmq.RECONNECT_IVL: _POLL_MS, **options}
        self._socket: zmq.Socket | None = None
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
        if self._binds:
            socket.bind(self._address)
            self._address = socket.getsockopt_string(zmq.LAST_ENDPOINT)  # the same after a restart
        else:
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
            self._finish(socket)
            socket.context.destroy()  # unlike closing the socket, it frees the port at once
        return True


class feedback_sink(_SocketBlock):
    """Sends the messages of port `in` to a `feedback_source` or a ZMQ PULL Message Source.

    It never blocks. While nothing takes them, it keeps the newest `queue_length` messages for up
    to `max_age` seconds (0: no limit), and counts the rest as `dropped` on `status`.
    """

    CONFIGS = (_SinkConfig,)

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        bind: bool = False,
        queue_length: int = 256,
        max_age: float = 1.0,
    ) -> None:
        own = _SinkConfig.of(locals())
        self._queue_length, self._max_age = own.queue_length, own.max_age or float("inf")
        # What ZMQ holds cannot be dropped, so it gets nothing unless a live peer is connected.
        options = {
            zmq.IMMEDIATE: 1,
            zmq.SNDHWM: 256,
            zmq.HEARTBEAT_IVL: 1000,
            zmq.HEARTBEAT_TIMEOUT: 3000,
            zmq.LINGER: _FAREWELL_MS,
        }
        _SocketBlock.__init__(self, "ceus_feedback_sink", address, bind, zmq.PUSH, options)
        self.open_ports(["in"], [], ["sent", "dropped"])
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
        if (dropped := self.counts["dropped"]) > self._reported_drops:
            self._reported_drops = dropped
            self.warn(f"{self._address} is away or too slow; dropped the oldest {dropped:,} so far")
            self.publish_status()
        if self._queue:
            time.sleep(0.005)
        elif self._thread:
            self._wake.wait()

    def _finish(self, socket: zmq.Socket) -> None:
        if self._queue and socket.poll(_FAREWELL_MS, zmq.POLLOUT):
            self._flush(socket)


class feedback_source(_SocketBlock):
    """Publishes on `out` what `feedback_sink`s or ZMQ PUSH Message Sinks send.

    Every length in a message is checked before GNU Radio reads it. A bad one is counted as
    `rejected` on `status`. An oversized one ends its connection, which counts among `hangups`.
    """

    CONFIGS = (_Config,)

    def __init__(self, address: str = DEFAULT_ADDRESS, bind: bool = True) -> None:
        options = {zmq.MAXMSGSIZE: limits.MAX_SOCKET_BYTES, zmq.RCVHWM: 16, zmq.TCP_KEEPALIVE: 1}
        _SocketBlock.__init__(self, "ceus_feedback_source", address, bind, zmq.PULL, options)
        self.open_ports([], ["out"], ["received", "hangups"])

    def _attach(self, socket: zmq.Socket) -> None:
        self._events = socket.get_monitor_socket(
            _ARRIVALS | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._open_handshakes: int = 0
        super()._attach(socket)

    def _serve(self, socket: zmq.Socket) -> None:
        if socket.poll(_POLL_MS):
            self._deliver(socket.recv())
        # After an oversized message or a failed handshake, ZMQ does not reconnect by itself.
        if self._has_lost_a_peer() and not self._binds:
            self._deliver_the_rest(socket)
            socket.disconnect(self._address)
            socket.connect(self._address)

    def _has_lost_a_peer(self) -> bool:
        lost = False
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            if event == zmq.EVENT_DISCONNECTED:
                lost = True
                self._report_hangup()
            self._open_handshakes = max(self._open_handshakes + (1 if event & _ARRIVALS else -1), 0)
        return lost

    def _report_hangup(self) -> None:
        if self._open_handshakes:  # ZMQ reports no failure if the peer gives up first
            self.reject("socket", f"a peer at {self._address} did not answer as a PUSH socket")
        else:
            self.counts["hangups"] += 1
            self.publish_status()

    def _deliver(self, data: bytes) -> None:
        try:
            message = _deserialize(data)
        except Exception as error:
            self.reject("socket", error)
            return
        self.counts["received"] += 1
        self.publish("out", message)

    def _deliver_the_rest(self, socket: zmq.Socket) -> None:
        deadline = time.monotonic() + _FAREWELL_MS / 1000
        while time.monotonic() < deadline and socket.poll(0):
            self._deliver(socket.recv())

    def _finish(self, socket: zmq.Socket) -> None:
        socket.disable_monitor()
        self._deliver_the_rest(socket)
