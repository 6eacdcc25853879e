"""Compiles the PHY's and the predictor's kernels on other cores, beside the scheduler's.

Numba compiles one function at a time in a process, so children fill the cache on disk. If one
fails, each `warm_up` still compiles what it misses.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from threading import Lock

from gr_ceus.core.precoding import mixing
from gr_ceus.mac.arq import segments
from gr_ceus.mac.csi import prediction
from gr_ceus.numerics import cache
from gr_ceus.phy import compact_csi
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.rx import finder
from gr_ceus.phy.tx import burst_writer, frames

# The compiler makes much for the garbage collector to search, and a child soon ends.
_START = f"import gc, sys; gc.disable(); sys.path.insert(0, {str(Path(__file__).parents[3])!r}); "
# What a child runs, by the module whose kernels show that it has been done.
_SCRIPTS = {
    "gr_ceus.phy.rx.delay_domain": f"from {__name__} import compile_phy; compile_phy()",
    "gr_ceus.mac.csi.prediction.learning": f"from {__name__} import compile_mac; compile_mac()",
}
_lock = Lock()  # every block starts in a thread of its own
_children: list[subprocess.Popen[bytes]] = []


def compile_phy() -> None:
    compact_csi.warm_up()
    frames.warm_up(FrameFormat())
    burst_writer.warm_up()
    finder.warm_up()


def compile_mac() -> None:
    segments.warm_up()
    mixing.warm_up()
    prediction.warm_up()


def begin() -> None:
    """Start a child for each share that is not cached yet, once."""
    with _lock, suppress(OSError):
        if _children or (os.cpu_count() or 1) < 2:
            return
        quiet = subprocess.DEVNULL
        for last_kernels, script in _SCRIPTS.items():
            if not (cache.is_cached(last_kernels) or cache.write_failure()):
                command = [sys.executable, "-c", _START + script]
                _children.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
                atexit.register(_children[-1].kill)


def finish() -> None:
    """Call before the PHY's `warm_up`, which then has only to load."""
    begin()
    for child in _children:
        child.wait()
