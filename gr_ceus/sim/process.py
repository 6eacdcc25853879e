"""Runs `gr-ceus simulate` as a child process."""

import json
import os
import shlex
import subprocess
import sys
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path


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
        # The package may be on this process's path only, as it is under `install-grc`.
        path = os.pathsep.join([*filter(None, sys.path), str(Path(__file__).parents[2])])
        self.process = subprocess.Popen(
            [sys.executable, "-m", "gr_ceus", "simulate", "--child", *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": path},
        )
        self.close = weakref.finalize(self, _end, self.process)
        assert self.process.stdout
        ready = json.loads(self.process.stdout.readline() or "{}")
        if "users" not in ready:
            self.close()
            raise OSError(ready.get("error", "the channel simulator did not start"))
        self.users: list[str] = ready["users"]
        self.estimates: str | None = ready["estimates"]

    def set_snr_db(self, snr_db: float) -> None:
        with suppress(BrokenPipeError):  # the transmitter reports the silence of a dead simulator
            print(f"snr-db {snr_db}", file=self.process.stdin, flush=True)
