"""Starts the processes of `gr-ceus network`, watches them, and leaves nothing behind.

The simulator, the base station and the receivers all run in the base station's namespace, so their
sockets are on its loopback and not on the host's. Only each user's device is in that user's.
"""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from gr_ceus.ip.addresses import STATION, AddressPlan
from gr_ceus.ip.namespaces import cell_namespaces, inside
from gr_ceus.settings.flags import as_arguments
from gr_ceus.sim.air.process import SimulatorProcess
from gr_ceus.sim.loop.setup import Setup

_PART = (sys.executable, "-c", "from gr_ceus.sim.network.parts import main; main()")
_LOOK_SECONDS, _JOINING_SECONDS = 0.1, 20.0
_ECHO_PORT = 7


class _Part:
    """One of the flowgraphs in `parts.py`."""

    def __init__(self, stack: ExitStack) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self.process = subprocess.Popen(_PART, **pipes, start_new_session=True)
        stack.callback(self.end)

    def tell(self, line: str) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError):  # its end is noticed where its lines are read
            self.process.stdin.write(line.encode() + b"\n")

    def line(self, seconds: float) -> str:
        """The next that it prints, or nothing."""
        assert self.process.stdout
        if not select.select([self.process.stdout], [], [], seconds)[0]:
            return ""
        line = self.process.stdout.readline().decode(errors="replace").strip()
        if line.startswith("error: "):
            raise OSError(line.removeprefix("error: "))
        return line

    def end(self) -> None:
        """Its devices go with it, and so does any helper that is compiling for it."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()


class Cell:
    """A running cell. Any method raises `OSError` if one of its processes has ended."""

    def __init__(self, setup: Setup, stack: ExitStack) -> None:
        self.station, *self.users = stack.enter_context(cell_namespaces(setup.n_users))
        self.plan, settings = AddressPlan(), setup.for_blocks()
        with inside(self.station):
            self._station, users = _Part(stack), _Part(stack)
            self._station.tell(json.dumps(["base station", settings["transmitter"], self.station]))
            self._air = air = SimulatorProcess(
                [*as_arguments(setup.channel), *as_arguments(setup.air), "--real-time"]
            )
            stack.callback(air.close)
            receivers = settings["receiver"] | {"addresses": air.users, "n_rx": air.antennas}
            users.tell(json.dumps(["users", receivers, self.users]))
        self._processes = {"the base station": self._station.process, "the simulator": air.process}
        self._processes["the users' flowgraph"] = users.process
        for part in (self._station, users):
            while part.line(_LOOK_SECONDS) != "built":
                self._check()
        for part in (self._station, users):
            part.tell("start")

    def _check(self) -> None:
        for name, process in self._processes.items():
            if (status := process.poll()) is not None:
                how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
                raise OSError(f"{name} has ended ({how}), so the whole network has")

    def monitor_lines(self) -> Iterator[str]:
        while self._station.line(0):  # those from before packets flowed
            pass
        while True:
            self._check()
            if line := self._station.line(_LOOK_SECONDS):
                yield line

    def unreached_users(self) -> list[int]:
        """Wait until a packet has gone to each user and back, or it is plain that none will."""
        with ExitStack() as stack:
            ends = {}
            for user, namespace in enumerate([self.station, *self.users], STATION):
                with inside(namespace):
                    ends[user] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                ends[user].bind((self.plan.addresses(user)[0], _ECHO_PORT))
            station, give_up_at = ends.pop(STATION), time.monotonic() + _JOINING_SECONDS
            missing = {end.getsockname(): user for user, end in ends.items()}
            while missing and time.monotonic() < give_up_at:
                self._check()
                for address in missing:
                    station.sendto(b"", address)
                while ready := select.select([station, *ends.values()], [], [], _LOOK_SECONDS)[0]:
                    data, sender = ready[0].recvfrom(1)
                    if ready[0] is station:
                        missing.pop(sender, None)
                    else:
                        ready[0].sendto(data, sender)
        return sorted(missing.values())


@contextmanager
def running_cell(setup: Setup) -> Iterator[Cell]:
    """Call it from the main thread. A second Ctrl-C does not cut the tidying short."""
    stack = ExitStack()
    try:
        yield Cell(setup, stack)
    finally:
        endings = signal.SIGINT, signal.SIGTERM
        usual = [signal.signal(each, signal.SIG_IGN) for each in endings]
        try:
            stack.close()
        finally:
            for each, handler in zip(endings, usual, strict=True):
                signal.signal(each, handler)
