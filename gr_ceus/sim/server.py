"""The simulator's sockets, in the wire format of GNU Radio's stock ZMQ blocks."""

import json
import logging
import math
import os
import select
from contextlib import suppress
from typing import Any

import zmq

from gr_ceus import limits
from gr_ceus.core.arguments import real_number
from gr_ceus.link.format import antennas_in
from gr_ceus.messages import wire
from gr_ceus.sim.air import Air
from gr_ceus.sim.air_time import AirTime
from gr_ceus.sim.broadcast import Broadcast
from gr_ceus.sim.socket_options import SocketOptions
from gr_ceus.throttled import Throttled

log = logging.getLogger(__name__)

_PATIENCE = 1.0  # seconds to wait for a peer before saying so


class Server:
    """`control` is the file descriptor on which a parent program, if any, gives commands."""

    def __init__(
        self, context: zmq.Context, air: Air, options: SocketOptions, control: int | None = None
    ) -> None:
        self._air, self._options, self._control = air, options, control
        self._warn = Throttled(log.warning)
        self._parent = select.poll()
        if control is not None:
            self._parent.register(control, select.POLLHUP)
        self._broadcast = Broadcast(
            context,
            air,
            options,
            patience=math.inf if options.air_time and control is not None else _PATIENCE,
            meanwhile=self._check_parent,
            warn=self._warn,
        )
        self._player: Broadcast | AirTime = self._broadcast
        if options.air_time:
            self._player = AirTime(self._broadcast, report=self._tell_parent, warn=self._warn)
        self._input = context.socket(zmq.PULL)
        self._input.setsockopt(zmq.MAXMSGSIZE, limits.MAX_SOCKET_BYTES)
        self._input.setsockopt(zmq.RCVHWM, 4)
        self._hangups = self._input.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        try:
            self._input.connect(options.tx)
        except zmq.ZMQError as error:
            raise ValueError(
                f"--tx {options.tx} is not an address like tcp://127.0.0.1:5550: "
                f"{zmq.strerror(error.errno)}"
            ) from None
        self._typed = b""

    def addresses(self) -> dict[str, Any]:
        users = [outlet.address for outlet in self._broadcast.users]
        estimates = self._broadcast.estimates and self._broadcast.estimates.address
        return {
            "n_tx": self._air.n_tx,
            "n_rx": self._air.n_rx,
            "users": users,
            "estimates": estimates,
        }

    def _check_parent(self) -> None:
        if self._parent.poll(0):
            raise BrokenPipeError

    def _tell_parent(self, news: dict[str, Any]) -> None:
        if self._control is not None:
            print(json.dumps(news), flush=True)

    def serve(self) -> None:
        """Carry samples until interrupted, or until the parent ends."""
        with suppress(BrokenPipeError):
            self._serve()

    def _serve(self) -> None:
        poller, control = zmq.Poller(), self._control
        for source in (self._input, self._hangups, control):
            if source is not None:
                poller.register(source, zmq.POLLIN)
        waiting = control is None  # a parent starts its flowgraph when it is ready
        while True:
            ready = dict(poller.poll(round(1000 * _PATIENCE) if waiting else None))
            if control is not None and control in ready and not self._obey(os.read(control, 4096)):
                return
            if self._input in ready:
                waiting = False
                self._carry(self._input.recv())
            elif self._hangups in ready:
                self._hangups.recv_multipart()
                self._warn(
                    f"{self._options.tx} hung up, "
                    f"or sent over {limits.MAX_SOCKET_BYTES:,} bytes at once; reconnecting"
                )
                # After an oversized message, ZMQ does not reconnect by itself.
                if not self._input.poll(0):
                    self._input.disconnect(self._options.tx)
                    self._input.connect(self._options.tx)
            elif not ready:
                waiting = False
                log.warning(
                    "no samples yet from %s; waiting for a ZMQ PUSH sink there", self._options.tx
                )

    def _obey(self, typed: bytes) -> bool:
        *lines, self._typed = (self._typed[-4096:] + typed).split(b"\n")
        for line in lines:
            name, _, value = line.decode(errors="replace").strip().partition(" ")
            try:
                if name != "snr-db":
                    raise ValueError("the only command is snr-db VALUE")
                self._air.snr_db = real_number(float(value), "snr-db", -100, 200)
            except ValueError as error:
                self._warn(f"ignored {line!r:.60}: {error}")
        return bool(typed)

    def _carry(self, message: bytes) -> None:
        try:
            tagged = None if self._options.reads_tags else self._options.pass_tags
            samples, tags = wire.split_samples(message, self._air.n_tx, tagged)
            # Sizes often divide by a wrong vector length too, but a frame shows the true one.
            antennas = antennas_in(samples.ravel(), self._air.options.fft_len)
            if antennas not in (None, self._air.n_tx):
                raise ValueError(
                    f"vector length differs: the frames have {antennas} antennas, "
                    f"but --n-tx is {self._air.n_tx}"
                )
            if any(not 0 <= tag.offset < len(samples) for tag in tags):
                raise ValueError(
                    "a tag lies outside its message; does the sink's Vector Length match --n-tx?"
                )
        except ValueError as error:
            self._warn(f"dropped a message: {error}")
            return
        self._player.play(samples, tags)
