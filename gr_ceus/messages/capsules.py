"""Memory that GNU Radio hands to Python as a bare pointer, in a capsule."""

import ctypes
import sys
from typing import Any

import numpy as np

_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
# As long as can be, since making a type for each size would be slow.
_memory_from: Any = (ctypes.c_char * sys.maxsize).from_address


def addresses(capsules: Any) -> np.ndarray:
    return np.array([_pointer(capsule, None) for capsule in capsules], np.int64)


def view(capsule: Any, count: int, dtype: np.dtype) -> np.ndarray:
    """Valid only for as long as the memory's owner lives."""
    return np.frombuffer(_memory_from(_pointer(capsule, None)), dtype, count)
