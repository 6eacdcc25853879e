"""Runs `gr-ceus simulate` as a child process."""

import json
import shlex
import subprocess
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gr_ceus.host.installation import COMMAND
from gr_ceus.settings.flags import PerUser

_SUMMARY_SECONDS = 5


def _end(process: subprocess.Popen[str], gently: bool) -> None:
    if gently:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SUMMARY_SECONDS)
    process.kill()
    with suppress(OSError):
        process.communicate()


class SimulatorProcess:
    """A simulator that lives as long as this object, and never outlives this process.

    `arguments` are those of `gr-ceus simulate`. Once it has bound its ports, `users` holds the
    address of each user's samples and `estimates` that of the estimates, if any. `antennas` holds
    the length of each user's vectors.
    """

    def __init__(self, arguments: str | Sequence[str] = ()) -> None:
        words = shlex.split(arguments) if isinstance(arguments, str) else list(arguments)
        self.process = subprocess.Popen(
            [*COMMAND, "simulate", "--child", *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.close = weakref.finalize(self, _end, self.process, "--real-time" in words)
        assert self.process.stdout
        ready = json.loads(self.process.stdout.readline() or "{}")
        if "users" not in ready:
            self.close()
            raise OSError(ready.get("error", "the channel simulator did not start"))
        self.users: list[str] = ready["users"]
        self.estimates: str | None = ready["estimates"]
        self.antennas: list[int] = ready["antennas"]
        self._air_time, self._real_time = ready["air_time"], ready["real_time"]
        self._asking = threading.Lock()

    def next_burst(self) -> dict[str, Any]:
        """With `--air-time`, wait until one more burst has been sent to all users, or dropped.

        Returns the totals so far: `bursts`, `clock` (samples carried) and `items` (samples sent
        to each user). Call it for every burst, as the simulator waits once its pipe is full.
        """
        if not self._air_time:
            raise ValueError("next_burst needs a simulator that was started with --air-time")
        return self._read()

    def counts(self) -> dict[str, int]:
        """With `--real-time`, the totals so far.

        Of all `bursts`, some were `late` or too `early` and dropped, and some had `underflows`.
        Of the `clock` samples, a slow host `skipped` some. Slow users lost `overflowed` in all.
        """
        if not self._real_time:
            raise ValueError("counts needs a simulator that was started with --real-time")
        with self._asking:
            self._command("counts")
            return self._read()

    def set_snr_db(self, snr_db: float) -> None:
        """Change `--snr-db`."""
        self._command(f"snr-db {snr_db}")

    def set_interferer_db(self, level_db: float | None) -> None:
        """Change `--interferer-db`. None turns the interferer off."""
        self._command(f"interferer-db {level_db}")

    def set_doppler_hz(self, doppler_hz: PerUser) -> None:
        """One value for all users, or one for each. The channel goes on from where it is."""
        values = ",".join(map(str, np.ravel(doppler_hz)))
        self._command(f"doppler-hz {values.replace(' ', '')}")

    def _command(self, line: str) -> None:
        assert self.process.stdin
        # The transmitter reports the silence of a dead simulator.
        with suppress(BrokenPipeError):
            if not self.process.stdin.closed:
                self.process.stdin.write(line + "\n")
                self.process.stdin.flush()

    def _read(self) -> dict[str, Any]:
        assert self.process.stdout
        if self.process.stdout.closed or not (line := self.process.stdout.readline()):
            raise OSError(f"the channel simulator ended (exit status {self.process.wait()})")
        return dict(json.loads(line))
