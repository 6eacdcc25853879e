"""Checks on the public arguments, and their conversion to the one form that kernels take."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from gr_ceus.numerics import lanes
from gr_ceus.numerics.jit import kernel, pointer
from gr_ceus.settings.checks import whole_number

Channels = np.ndarray | Sequence[ArrayLike]  # one array, or one for each user

# On power and on the sum of |H|²: keeps every product in the kernels inside float64.
_SMALLEST, _LARGEST = 1e-50, 1e50
_COMPLEX = np.dtype(np.complex128)
_SHAPES = "(user, rx, tx) or (user, subcarrier, rx, tx)"


@kernel
def total_energy(h: np.ndarray) -> float:
    """Σ|h|² of a contiguous complex128 array, which is finite only if every entry is."""
    values = numba.carray(pointer(h.ctypes.data), 2 * h.size, np.float64)
    total = lanes.spread(0.0)
    for tile in lanes.as_tiles(values):
        total += tile * tile
    rest = 0.0
    for i in range(len(values) - len(values) % lanes.WIDTH, len(values)):
        rest += values[i] * values[i]
    return rest + lanes.total(total)


def _numeric(value: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows differ in length") from error
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    return array


def _stack_users(users: list[Any] | tuple[Any, ...]) -> np.ndarray:
    """One array, with zero rows for the antennas that a user lacks."""
    arrays = [_numeric(user, f"H[{k}]") for k, user in enumerate(users)]
    if not arrays:
        raise ValueError("H holds no users")
    first = arrays[0].shape
    for k, shape in enumerate(array.shape for array in arrays):
        if len(shape) not in (2, 3) or 0 in shape:
            raise ValueError(f"H[{k}] must be (rx, tx) or (subcarrier, rx, tx); got shape {shape}")
        if (shape[:-2], shape[-1]) != (first[:-2], first[-1]):
            raise ValueError(f"H[{k}] has shape {shape} and H[0] {first}; only rx may differ")
    n_rx = max(array.shape[-2] for array in arrays)
    stacked = np.zeros((len(arrays), *first[:-2], n_rx, first[-1]), _COMPLEX)
    for k, array in enumerate(arrays):
        stacked[k, ..., : array.shape[-2], :] = array
    return stacked


def silence_unused_bins(h: np.ndarray, name: str = "H") -> np.ndarray:
    """Zero the subcarriers that are NaN throughout, as guard and DC bins are in real estimates.

    `h` is (user, subcarrier, rx, tx). Any other value that is not finite is an error.
    """
    missing = np.isnan(h)
    unused = (missing | (h == 0)).all(axis=(2, 3)) & missing.any(axis=(2, 3))
    unused &= ~unused.all(axis=1, keepdims=True)
    h = np.where(unused[:, :, None, None], 0, h)
    if not np.isfinite(h).all():
        user, subcarrier, _, _ = np.argwhere(~np.isfinite(h))[0]
        place = f" for user {user}" * (len(h) > 1)
        place += f" on subcarrier {subcarrier}" * (h.shape[1] > 1)
        raise ValueError(f"{name} has NaN or infinite values{place}")
    if not total_energy(h) < _LARGEST:
        raise ValueError(f"{name} is too large: magnitudes reach {np.abs(h).max():.3g}")
    return h


def channels(H: Channels) -> tuple[np.ndarray, bool, int]:
    """H as complex128 (user, subcarrier, rx, tx), whether it was flat, and the fewest rx."""
    if type(H) is np.ndarray and H.dtype is _COMPLEX and H.flags.carray:
        h, fewest_rx = H, 0
    elif isinstance(H, (list, tuple)):
        h, fewest_rx = _stack_users(H), min(np.shape(user)[-2] for user in H)
    else:
        h, fewest_rx = np.array(_numeric(H, "H"), _COMPLEX, order="C"), 0
    flat = h.ndim == 3
    if not (flat or h.ndim == 4):
        raise ValueError(f"H must be {_SHAPES}; got shape {h.shape}")
    if not h.size:
        raise ValueError(f"H is empty: it has shape {h.shape} as {_SHAPES}")
    if flat:
        h = h[:, None]
    if not total_energy(h) < _LARGEST:
        h = silence_unused_bins(h)
    return h, flat, fewest_rx or h.shape[2]


def power(value: Any) -> float:
    if type(value) is not float and (np.ndim(value) or np.asarray(value).dtype.kind not in "iuf"):
        raise ValueError(f"power must be one real number; got {value!r}")
    if not _SMALLEST < value < _LARGEST:
        raise ValueError(f"power must be positive and finite (linear, not dB); got {value}")
    return float(value)


def _with_extremes(array: np.ndarray) -> tuple[np.ndarray, float, float]:
    """A vector as floats, and its least and largest. Both are NaN if any is, or is complex."""
    if array.dtype.kind == "c":
        return array, math.nan, math.nan
    array = array.astype(float)
    return array, array.item(array.argmin()), array.item(array.argmax())  # quicker than min and max


@lru_cache(maxsize=16)
def _equal_weights(n_users: int) -> np.ndarray:
    return np.ones(n_users)


def weights(value: ArrayLike | None, n_users: int) -> np.ndarray:
    """Weights scaled to a largest of one, so that equal weights are exactly no weights."""
    if value is None:
        return _equal_weights(n_users)
    array = _numeric(value, "weights")
    if array.shape != (n_users,):
        raise ValueError(
            f"weights must have one entry for each of {n_users} users; got shape {array.shape}"
        )
    array, least, most = _with_extremes(array)
    if not 0 <= least <= most < math.inf:
        raise ValueError("weights must be real, finite and not negative")
    if not most:
        raise ValueError("weights are all zero, so no user can be served")
    return array / most


def error_var(value: ArrayLike, n_users: int) -> np.ndarray | None:
    """One variance for each user, or None if all are zero."""
    array = _numeric(value, "error_var")
    if array.shape not in ((), (n_users,)):
        raise ValueError(
            f"error_var must be one number, or one for each of {n_users} users; "
            f"got shape {array.shape}"
        )
    array, least, most = _with_extremes(array if array.ndim else array.repeat(n_users))
    if not 0 <= least <= most < _LARGEST:
        raise ValueError("error_var must be real, finite and not negative")
    return array if most else None


def users(value: ArrayLike, n_users: int, name: str = "users") -> np.ndarray:
    listed = value.tolist() if type(value) is np.ndarray else value
    if not isinstance(listed, (list, tuple, range)):
        raise ValueError(f"{name} must be a sequence of indices into H; got {value!r:.40}")
    for user in listed:
        if type(user) is not int or not 0 <= user < n_users:
            whole_number(user, f"each of {name}", 0, n_users - 1)
    if len(set(listed)) < len(listed):
        raise ValueError(f"{name} names a user twice: {listed}")
    return np.array(listed, np.int64)
