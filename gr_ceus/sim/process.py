"""Runs `gr-ceus simulate` as a child process."""

import json
import shlex
import subprocess
import sys
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any


def _end(process: subprocess.Popen[str]) -> None:
    process.kill()
    with suppress(OSError):
        process.communicate()


class SimulatorProcess:
    """A simulator that lives as long as this object, and never outlives this process.

    `arguments` are those of `gr-ceus simulate`. Once it has bound its ports, `users` holds the
    address of each user's samples and `estimates` that of the estimates, if any.
    """

    def __init__(self, arguments: str | Sequence[str] = ()) -> None:
        words = shlex.split(arguments) if isinstance(arguments, str) else list(arguments)
        # Not `-m`, which would run the loader that `install-grc` leaves in place of the package.
        main = "from gr_ceus.cli import main; raise SystemExit(main())"
        self.process = subprocess.Popen(
            [sys.executable, "-c", main, "simulate", "--child", *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.close = weakref.finalize(self, _end, self.process)
        assert self.process.stdout
        ready = json.loads(self.process.stdout.readline() or "{}")
        if "users" not in ready:
            self.close()
            raise OSError(ready.get("error", "the channel simulator did not start"))
        self.users: list[str] = ready["users"]
        self.estimates: str | None = ready["estimates"]

    def next_burst(self) -> dict[str, Any]:
        """With `--air-time`, wait until one more burst has been sent to all users, or dropped.

        Returns the totals so far: `bursts`, `clock` (samples carried) and `items` (samples sent
        to each user). Call it for every burst, as the simulator waits once its pipe is full.
        """
        assert self.process.stdout
        if self.process.stdout.closed or not (line := self.process.stdout.readline()):
            raise OSError(f"the channel simulator ended (exit status {self.process.wait()})")
        return dict(json.loads(line))

    def set_snr_db(self, snr_db: float) -> None:
        with suppress(BrokenPipeError):  # the transmitter reports the silence of a dead simulator
            print(f"snr-db {snr_db}", file=self.process.stdin, flush=True)
