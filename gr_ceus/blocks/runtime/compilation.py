"""Compiles the PHY's and the predictor's kernels on a second core, beside the scheduler's.

Numba compiles one function at a time in a process, so a child fills the cache on disk. If it fails,
each `warm_up` still compiles what it misses.
"""

import gc
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from threading import Lock

from gr_ceus.mac.arq import segments
from gr_ceus.mac.csi import prediction
from gr_ceus.numerics.jit import cache_directory, is_cached
from gr_ceus.phy import compact_csi
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.rx import finder
from gr_ceus.phy.tx import burst_writer, frames

_SCRIPT = (
    f"import sys; sys.path.insert(0, {str(Path(__file__).parents[3])!r}); "
    f"from {__name__} import compile_here; compile_here()"
)
_LAST_KERNELS = [("phy", "delay_domain"), ("mac", "learning")]
_lock = Lock()  # every block starts in a thread of its own
_children: list[subprocess.Popen[bytes]] = []


def compile_here() -> None:
    gc.disable()  # the compiler makes much to search, and this process soon ends
    compact_csi.warm_up()
    frames.warm_up(FrameFormat())
    burst_writer.warm_up()
    finder.warm_up()
    segments.warm_up()
    prediction.warm_up()


def _would_help() -> bool:
    is_cold = not all(is_cached(package, module) for package, module in _LAST_KERNELS)
    return is_cold and cache_directory("phy") is not None and (os.cpu_count() or 1) > 1


def begin() -> None:
    """Start the child, once, if nothing is cached yet."""
    with _lock, suppress(OSError):
        if not _children and _would_help():
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-c", _SCRIPT]
            _children.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))


def finish() -> None:
    """Call before the PHY's `warm_up`, which then has only to load."""
    begin()
    for child in _children:
        child.wait()
