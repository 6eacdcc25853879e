"""Keeps BLAS to one thread while a receiver runs, unless OPENBLAS_NUM_THREADS says otherwise.

A product in every frame is just large enough to wake OpenBLAS's other threads. They gain nothing
on it, and then spin until the next frame.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from threading import Lock, Thread
from typing import Any

import scipy.linalg  # noqa: F401 (this loads NumPy's BLAS and SciPy's)
from threadpoolctl import ThreadpoolController

# Found now, because the search can deadlock with a thread that is loading a library.
_libraries = ThreadpoolController().select(user_api="blas")
_lock = Lock()
_holders: set[int] = set()
_limits: list[Any] = []


def _aside(change: Callable[[], None]) -> None:
    """threadpoolctl heeds only one thread until that ends, and GNU Radio's never seem to."""
    thread = Thread(target=change, daemon=True)
    with suppress(RuntimeError):  # the interpreter is shutting down
        thread.start()
        thread.join()


def hold(holder: object) -> None:
    with _lock:
        _holders.add(id(holder))
        if not (_limits or "OPENBLAS_NUM_THREADS" in os.environ):
            _aside(lambda: _limits.append(_libraries.limit(limits=1)))


def release(holder: object) -> None:
    with _lock:
        _holders.discard(id(holder))
        if _limits and not _holders:
            _aside(_limits.pop().restore_original_limits)
