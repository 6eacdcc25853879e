"""The simulator's sockets, in the wire format of GNU Radio's stock ZMQ blocks."""

import logging
import os
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt
import zmq

from gr_ceus import limits, messages
from gr_ceus.core.arguments import real_number
from gr_ceus.link.format import antennas_in
from gr_ceus.messages import wire
from gr_ceus.options import check_ranges, option
from gr_ceus.sim.air import Air
from gr_ceus.sim.outlet import Outlet
from gr_ceus.throttled import Throttled

log = logging.getLogger(__name__)

_SLICE = 16_384  # samples worked on at once, which bounds memory
_PATIENCE = 1.0  # seconds to wait for a peer before saying so


@dataclass(frozen=True)
class SocketOptions:
    tx: str = option("tcp://127.0.0.1:5550", "the transmitter's ZMQ PUSH sink", metavar="ADDRESS")
    host: str = option("127.0.0.1", "the interface to bind")
    port: int = option(
        5560,
        "user k's samples are pushed on this port + k (0: any free ports)",
        least=0,
        most=65_535 - limits.MAX_SIMULATED_USERS,
    )
    pass_tags: bool = option(False, "expect tags from the sink, and forward them to every user")
    estimates_every: int = option(
        0, "publish all users' estimates once in this many samples (0: never)", least=0
    )
    estimates_port: int = option(
        5552, "where estimates are pushed (0: any free port)", least=0, most=65_535
    )

    def __post_init__(self) -> None:
        check_ranges(self)


class Server:
    def __init__(self, context: zmq.Context, air: Air, options: SocketOptions) -> None:
        self._air, self._options = air, options
        self._warn = Throttled(log.warning)
        self._users = [
            Outlet(context, f"user {k}", options.host, options.port and options.port + k, 16)
            for k in range(air.n_users)
        ]
        self._estimates = None
        if options.estimates_every:
            self._estimates = Outlet(
                context, "estimates", options.host, options.estimates_port, 4 * air.n_users
            )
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
        users = [outlet.address for outlet in self._users]
        estimates = self._estimates.address if self._estimates else None
        return {
            "n_tx": self._air.n_tx,
            "n_rx": self._air.n_rx,
            "users": users,
            "estimates": estimates,
        }

    def serve(self, control: int | None = None) -> None:
        """Carry samples until interrupted, or until the file descriptor `control` ends."""
        poller = zmq.Poller()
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
            samples, tags = wire.split_samples(message, self._air.n_tx, self._options.pass_tags)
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
        done, every = 0, self._options.estimates_every
        while done < len(samples):
            if self._estimates and self._air.clock % every == 0:
                self._publish_estimates(self._estimates)
            count = min(
                len(samples) - done, _SLICE, every - self._air.clock % every if every else _SLICE
            )
            here = [tag for tag in tags if done <= tag.offset < done + count]
            outgoing = []
            for outlet, (y, places) in zip(
                self._users, self._air.carry(samples[done : done + count]), strict=True
            ):
                data: bytes | np.ndarray = y
                if self._options.pass_tags:
                    moved = [
                        wire.Tag(min(int(places[t.offset - done]), len(y) - 1), t.body)
                        for t in here
                    ]
                    data = wire.tag_header(outlet.items, moved) + y.tobytes() if len(y) else b""
                outlet.items += len(y)
                if len(y):
                    outgoing.append((outlet, data))
            self._send(outgoing)
            done += count

    def _publish_estimates(self, outlet: Outlet) -> None:
        h, noise_var = self._air.estimates()
        seconds = self._air.clock / self._air.options.sample_rate
        estimates = (
            messages.write_estimate(user, each, noise_var, seconds) for user, each in enumerate(h)
        )
        self._send([(outlet, pmt.serialize_str(estimate)) for estimate in estimates])

    def _send(self, outgoing: list[tuple[Outlet, Any]]) -> None:
        deadline = time.monotonic() + _PATIENCE
        present = [outlet for outlet in dict(outgoing) if not outlet.absent]
        for outlet, data in outgoing:
            outlet.send(data, deadline)
        if gone := [outlet for outlet in present if outlet.absent]:
            others = f" and {len(gone) - 1} more" * (len(gone) > 1)
            self._warn(
                f"nothing pulls from {gone[0].address} ({gone[0].name}){others}; "
                "dropping until something does"
            )
