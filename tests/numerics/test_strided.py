"""Debian 12's OpenBLAS reads one stride past the end of a complex vector that has gaps."""

import subprocess
import sys

import pytest

SCRIPT = """
import ctypes, mmap
import numpy as np
from gr_ceus.numerics.batched import energy
from gr_ceus.phy.rx.covariance import _colour_of

size = 8 * mmap.PAGESIZE
memory = mmap.mmap(-1, 2 * size)
end = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(memory)) + size)
assert ctypes.CDLL(None).mprotect(end, size, 0) == 0
ones = np.ndarray((1, 4, 52), np.complex64, memory, size - 4 * 52 * 8)
ones[:] = 1
"""


@pytest.mark.parametrize(
    "claim", ["energy(ones[..., -1]) == 4", "_colour_of(ones.transpose(2, 0, 1), 1.0) is None"]
)
def test_an_array_may_end_where_the_memory_does(claim):
    done = subprocess.run([sys.executable, "-c", f"{SCRIPT}assert {claim}"], capture_output=True)
    assert done.returncode == 0, done.stderr
