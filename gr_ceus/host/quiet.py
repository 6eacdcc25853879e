"""Keeps two kinds of background work out of a process while frames flow in it.

A product in every frame is just large enough to wake OpenBLAS's other threads. They gain nothing on
it, and then spin until the next frame. So BLAS gets one thread, unless OPENBLAS_NUM_THREADS is set.

A full garbage collection stalls Python for a tenth of a second, which makes a burst late. So it is
put off. The young generations are still collected, and `gc.collect()` still works.
"""

import gc
import os
from collections.abc import Callable
from contextlib import suppress
from threading import Lock, Thread

import scipy.linalg  # noqa: F401 (this loads NumPy's BLAS and SciPy's)
from threadpoolctl import ThreadpoolController

# Found now, because the search can deadlock with a thread that is loading a library.
_libraries = ThreadpoolController().select(user_api="blas")
_lock = Lock()
_holders: set[int] = set()
_undo: list[Callable[[], None]] = []


def _aside(change: Callable[[], None]) -> None:
    """threadpoolctl heeds only one thread until that ends, and GNU Radio's never seem to."""
    thread = Thread(target=change, daemon=True)
    with suppress(RuntimeError):  # the interpreter is shutting down
        thread.start()
        thread.join()


def hold(holder: object) -> None:
    with _lock:
        if not _holders:
            usual = gc.get_threshold()
            gc.set_threshold(*usual[:2], 2**30)
            _undo.append(lambda: gc.set_threshold(*usual))
            if "OPENBLAS_NUM_THREADS" not in os.environ:
                _aside(lambda: _undo.append(_libraries.limit(limits=1).restore_original_limits))
        _holders.add(id(holder))


def release(holder: object) -> None:
    with _lock:
        _holders.discard(id(holder))
        while _undo and not _holders:
            _aside(_undo.pop())
