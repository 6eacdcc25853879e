"""Checks the values in a message's metadata, and names the key of a bad one."""

import math
from typing import Any

import numpy as np

from gr_ceus.settings.checks import whole_number

_INT32 = np.dtype(">i4")
_FEW = 64  # values, for which Python's own functions are quicker than NumPy's


def count(
    metadata: dict[str, Any],
    key: str,
    least: int,
    most: float = math.inf,
    default: int | None = None,
) -> int:
    value = metadata.get(key, default)
    if type(value) is int and least <= value <= most:
        return value
    if value is None:
        raise ValueError(f"the metadata has no '{key}'")
    return whole_number(value, f"'{key}'", least, most)


def _is_finite(values: np.ndarray) -> bool:
    if len(values) < _FEW:
        return all(map(math.isfinite, values.tolist()))
    return bool(np.isfinite(values).all())


def numbers(metadata: dict[str, Any], key: str, length: int | None = None) -> np.ndarray:
    """A vector of finite reals."""
    values = metadata.get(key)
    if not isinstance(values, np.ndarray) or values.dtype.kind == "c" or not _is_finite(values):
        raise ValueError(f"'{key}' must be a uniform vector of finite reals; got {values!r:.40}")
    if length not in (None, len(values)):
        raise ValueError(f"'{key}' has {len(values)} values where {length} are expected")
    # For a few values a list is quicker, and NumPy then does not let go of the GIL.
    return np.array(values.tolist(), float) if len(values) < _FEW else values.astype(float)


def indices(metadata: dict[str, Any], key: str, length: int | None = None) -> list[int]:
    given = metadata.get(key)
    if type(given) is np.ndarray and given.dtype == _INT32 and length in (None, len(given)):
        listed: Any = given.tolist()  # as we write them, and far quicker to check
        if not listed or min(listed) >= 0:
            return listed
    values = numbers(metadata, key, length)
    if (values != values.clip(0, 2**31 - 1).round()).any():
        raise ValueError(f"'{key}' must hold whole numbers that are not negative")
    return list(map(int, values.tolist()))


def matrices(data: np.ndarray, shape: tuple[int, int, int], axes: str) -> np.ndarray:
    """Complex data in the shape that the metadata gave, still in the message's byte order."""
    if data.dtype.kind != "c":
        raise ValueError(f"the data must be a c32vector or c64vector, not of {data.dtype.name}")
    if data.size != shape[0] * shape[1] * shape[2]:
        raise ValueError(
            f"the data has {data.size} values, but {axes} is {' × '.join(map(str, shape))}"
        )
    return data.reshape(shape)
