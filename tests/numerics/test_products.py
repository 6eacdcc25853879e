import numba
import numpy as np
import pytest

from gr_ceus.numerics.products import dot
from tests.helpers import rayleigh


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_dot_is_numpys_for_any_length(dtype):
    compiled = numba.njit(lambda x, y: dot(x, y))
    for length in (0, 3, 8, 21, 208):
        x, y = rayleigh(2, length).astype(dtype)
        assert compiled(x, y) == pytest.approx(np.vdot(x, y), abs=1e-4)
