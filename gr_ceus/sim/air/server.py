"""The simulator's loop: samples from the transmitter, and commands from a parent program."""

import json
import logging
import math
import os
import select
import time
from contextlib import suppress
from typing import Any

import numpy as np
import zmq

from gr_ceus.host.throttled import Throttled
from gr_ceus.messages.samples import split_samples
from gr_ceus.phy.grid import antennas_in
from gr_ceus.settings.checks import real_number
from gr_ceus.sim.air.air_time import AirTime
from gr_ceus.sim.air.broadcast import Broadcast
from gr_ceus.sim.air.inlet import Inlet
from gr_ceus.sim.air.propagation import Air
from gr_ceus.sim.air.real_time import RealTime
from gr_ceus.sim.air.socket_options import SocketOptions

log = logging.getLogger(__name__)

_PATIENCE = 1.0  # seconds to wait for a peer before saying so
# Seconds between slices in real time. Each has a cost of its own, so a busy host takes longer ones.
_SHORTEST_TICK, _LONGEST_TICK = 0.001, 0.009
_LIGHT_LOAD = 0.125  # work over tick, above which the tick grows
_STALL, _AFTER_A_STALL = 0.1, 0.25
_CHECK_ANTENNAS_EVERY = 0.2  # seconds, in real time and while their number is right
_LONGEST_READ = 0.01  # seconds spent on a flood of input before the next slice


class _ParentGone(Exception):
    pass


class Server:
    """`control` is the file descriptor on which a parent program, if any, gives commands."""

    def __init__(
        self, context: zmq.Context, air: Air, options: SocketOptions, control: int | None = None
    ) -> None:
        self._air, self._options, self._control = air, options, control
        self._warn = Throttled(log.warning)
        self._broadcast = Broadcast(
            context,
            air,
            options,
            patience=math.inf if options.air_time and control is not None else _PATIENCE,
            meanwhile=self._check_parent,
            warn=log.warning,
        )
        self._inlet = Inlet(context, options.tx, 32 if options.real_time else 4, self._warn)
        self._poller, self._parent = zmq.Poller(), select.poll()
        for source in self._inlet.sockets:
            self._poller.register(source, zmq.POLLIN)
        if control is not None:
            self._poller.register(control, zmq.POLLIN)
            self._parent.register(control, select.POLLHUP)
        self._player: Broadcast | AirTime | RealTime = self._broadcast
        if options.air_time:
            self._player = AirTime(self._broadcast, report=self._tell_parent, warn=self._warn)
        elif options.real_time:
            self._player = RealTime(self._broadcast, start=time.time(), warn=log.warning)
        self._typed, self._check_antennas_at = b"", 0.0
        self._needs_tags = options.reads_tags or air.options.burst_start_lost > 0
        self._told_of_no_tags = options.real_time  # which plays untagged samples, as a USRP does
        # A parent starts its flowgraph when it is ready.
        self._expected_by = time.monotonic() + _PATIENCE if control is None else math.inf

    def addresses(self) -> dict[str, Any]:
        return {
            "n_tx": self._air.n_tx,
            "n_rx": self._air.n_rx,
            "antennas": self._air.antennas,
            "users": [outlet.address for outlet in self._broadcast.users],
            "estimates": self._broadcast.estimates and self._broadcast.estimates.address,
            "air_time": self._options.air_time,
            "real_time": self._options.real_time,
        }

    def serve(self) -> None:
        """Carry samples until interrupted, or until the parent ends."""
        with suppress(_ParentGone, BrokenPipeError):
            if isinstance(self._player, RealTime):
                self._keep_time(self._player)
            while True:
                self._listen(0.1)

    def _keep_time(self, radio: RealTime) -> None:
        began = trusted_from = time.monotonic()
        tick = _SHORTEST_TICK
        longest = min(_LONGEST_TICK, 0.7 * self._broadcast.slice / self._air.options.sample_rate)
        try:
            while True:
                # What had arrived by `now` has a tick to pass through ZMQ's own thread.
                now, last_began, began = time.time(), began, time.monotonic()
                if began - last_began > _STALL:  # that thread may be slower to resume
                    trusted_from = began + _AFTER_A_STALL
                quiet = False
                while not (quiet and time.monotonic() >= began + tick):
                    quiet = not self._listen_with_room(radio, began + tick - time.monotonic())
                    if time.monotonic() > began + _LONGEST_READ:
                        break
                if quiet and radio.has_room and began >= trusted_from:
                    radio.note_quiet(now)
                worked = time.thread_time()
                while radio.advance(now):  # with no pause, or it would never catch up
                    self._listen_with_room(radio, 0)
                wanted = (time.thread_time() - worked) / _LIGHT_LOAD
                tick = max(min(tick + (wanted - tick) / 8, longest), _SHORTEST_TICK)
        finally:
            log.info("%s", radio.summary())

    def _listen_with_room(self, radio: RealTime, seconds: float) -> bool:
        self._poller.modify(self._inlet.socket, zmq.POLLIN * radio.has_room)
        return self._listen(seconds)

    def _listen(self, seconds: float) -> bool:
        """Wait up to `seconds` for anything to do, and say whether a message of samples came."""
        ready = dict(self._poller.poll(math.ceil(1000 * max(seconds, 0))))
        if self._control is not None and self._control in ready:
            self._read_commands(self._control)
        if self._inlet.socket in ready:
            self._expected_by = math.inf
            self._take(self._inlet.socket.recv())
            return True
        self._inlet.attend()
        if time.monotonic() > self._expected_by:
            self._expected_by = math.inf
            log.warning(
                "no samples yet from %s; waiting for a ZMQ PUSH sink there", self._options.tx
            )
        return False

    def _take(self, message: bytes) -> None:
        try:
            tagged = None if self._needs_tags else self._options.pass_tags
            samples, tags = split_samples(message, self._air.n_tx, tagged)
            if time.monotonic() >= self._check_antennas_at:
                self._check_antennas(samples)
            if any(not 0 <= tag.offset < len(samples) for tag in tags):
                raise ValueError(
                    "a tag lies outside its message; does the sink's Vector Length match --n-tx?"
                )
        except ValueError as error:
            self._warn(f"dropped a message: {error}")
            return
        if self._needs_tags and samples.nbytes == len(message) and not self._told_of_no_tags:
            self._told_of_no_tags = True
            self._warn("no bursts or soundings can be seen: turn on Pass Tags at the ZMQ sink")
        self._player.play(samples, tags)

    def _check_antennas(self, samples: np.ndarray) -> None:
        """Sizes often divide by a wrong vector length too, but a frame shows the true one."""
        antennas = antennas_in(samples.ravel(), self._air.options.fft_len)
        if antennas not in (None, self._air.n_tx):
            raise ValueError(
                f"vector length differs: the frames have {antennas} antennas, "
                f"but --n-tx is {self._air.n_tx}"
            )
        if antennas and self._options.real_time:
            self._check_antennas_at = time.monotonic() + _CHECK_ANTENNAS_EVERY

    def _read_commands(self, control: int) -> None:
        if not (typed := os.read(control, 4096)):
            raise _ParentGone
        *lines, self._typed = (self._typed[-65_536:] + typed).split(b"\n")
        for line in lines:
            try:
                self._obey(line.decode(errors="replace").split())
            except ValueError as error:
                self._warn(f"ignored {line!r:.60}: {error}")

    def _obey(self, words: list[str]) -> None:
        match words:
            case ["snr-db", value]:
                self._air.snr_db = real_number(float(value), "snr-db", -100, 200)
            case ["interferer-db", "None"]:
                self._air.interferer.level_db = None
            case ["interferer-db", value]:
                self._air.interferer.level_db = real_number(float(value), words[0], -200, 40)
            case ["doppler-hz", values]:
                self._air.set_doppler_hz(values)
            case ["counts"] if isinstance(self._player, RealTime):
                self._tell_parent(self._player.counts())
            case _:
                raise ValueError(
                    "the commands are snr-db X, doppler-hz X, interferer-db X "
                    "and, in real time, counts"
                )

    def _check_parent(self) -> None:
        if self._parent.poll(0):
            raise _ParentGone

    def _tell_parent(self, news: dict[str, Any]) -> None:
        if self._control is not None:
            print(json.dumps(news), flush=True)
