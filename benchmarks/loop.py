"""A study's closed loop: plain objects, against the same loop as a flowgraph."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.timing import Row, in_turn, slower

_OPTIONS = {"testbed": True, "doppler_hz": 5, "seconds": 1}


def _program(**changes: Any) -> list[str]:
    """It ends by printing its own memory, as `ru_maxrss` would be no less than its parent's."""
    code = f"from gr_ceus import sim; sim.run(**{_OPTIONS | changes})"
    return [sys.executable, "-c", f"{code}; print(open('/proc/self/status').read())"]


def _seconds(checkout: str | None = None, **changes: Any) -> float:
    """Processor time of a new process for one `sim.run`, with its start-up and its children."""
    before = os.times()
    subprocess.check_output(_program(**changes), cwd=checkout)
    after = os.times()
    user_time = after.children_user - before.children_user
    return user_time + after.children_system - before.children_system


def _peak_megabytes(**changes: Any) -> float:
    status = subprocess.check_output(_program(**changes), text=True)
    return int(status.split("VmHWM:")[1].split()[0]) / 1e3


def rows() -> Iterator[Row]:
    work = "`sim.run`, processor time for 1 s of the testbed at 5 Hz, against "
    pair = in_turn(_seconds, partial(_seconds, flowgraph=True), 3)
    yield slower(work + "`flowgraph=True`", pair, "0.5×")
    if checkout := os.environ.get("GR_CEUS_BASELINE"):
        _seconds(checkout, seconds=0.05)  # it compiles its own kernels
        yield slower(work + checkout, in_turn(_seconds, partial(_seconds, checkout), 3), "0.5×")
    short, long = (_peak_megabytes(seconds=seconds) for seconds in (1, 10))
    figures = f"{long:.0f} MB", f"{short:.0f} MB", f"{long / short:.2f}×"
    yield Row("`sim.run`, memory for 10 s of air, against 1 s", *figures, "level")
