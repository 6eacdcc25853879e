"""Keeps Python's state for a block's thread from one call to the next.

Left alone, GNU Radio makes one for every call into Python and then frees it. That maps and unmaps
memory, which takes several times as long as the rest of the call.
"""

import ctypes
import threading

_own = threading.local()


def keep() -> None:
    """Call in the block's own thread, as GNU Radio does `start`."""
    if not hasattr(_own, "token"):
        _own.token = ctypes.pythonapi.PyGILState_Ensure()


def let_go() -> None:
    if hasattr(_own, "token"):
        ctypes.pythonapi.PyGILState_Release(vars(_own).pop("token"))
