"""A study's closed loop: plain objects, against the same loop as a flowgraph."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from benchmarks.timing import Row, in_turn, slower

_OPTIONS = {"testbed": True, "doppler_hz": 5, "seconds": 1}


class _Use(NamedTuple):
    seconds: float
    megabytes: float


def _run(checkout: str | None = None, **changes: Any) -> _Use:
    """What a new process takes for one `sim.run`, with its start-up and its children."""
    code = f"from gr_ceus import sim; sim.run(**{_OPTIONS | changes})"
    child = subprocess.Popen([sys.executable, "-c", code], cwd=checkout)
    _, status, use = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, code)
    return _Use(use.ru_utime + use.ru_stime, use.ru_maxrss / 1e3)


def _seconds(checkout: str | None = None, **changes: Any) -> float:
    return _run(checkout, **changes).seconds


def rows() -> Iterator[Row]:
    work = "`sim.run`, processor time for 1 s of the testbed at 5 Hz, against "
    pair = in_turn(_seconds, partial(_seconds, flowgraph=True), 3)
    yield slower(work + "`flowgraph=True`", pair, "0.5×")
    if checkout := os.environ.get("GR_CEUS_BASELINE"):
        _run(checkout, seconds=0.05)  # it compiles its own kernels
        yield slower(work + checkout, in_turn(_seconds, partial(_seconds, checkout), 3), "0.5×")
    short, long = (_run(seconds=seconds).megabytes for seconds in (1, 10))
    figures = f"{long:.0f} MB", f"{short:.0f} MB", f"{long / short:.2f}×"
    yield Row("`sim.run`, memory for 10 s of air, against 1 s", *figures, "level")
