"""Memory that GNU Radio hands to Python as a bare pointer, in a capsule."""

import ctypes
from typing import Any

import numpy as np

_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_WRITABLE = 0x200


def addresses(capsules: Any) -> np.ndarray:
    return np.array([_pointer(capsule, None) for capsule in capsules], np.int64)


def view(capsule: Any, count: int, dtype: np.dtype) -> np.ndarray:
    """Valid only for as long as the memory's owner lives."""
    return np.frombuffer(_memory(_pointer(capsule, None), count * dtype.itemsize, _WRITABLE), dtype)
