"""Matches the names in --axes to an array's axes."""

import logging
import math
from itertools import combinations

import numpy as np

from gr_ceus.settings import limits

AXES = ("time", "user", "subcarrier", "rx", "tx")
PARTS = "complex"  # an axis of length two: real, imaginary
_UNUSED = "1"  # an axis of length one
_SIONNA = ["time", "user", "rx", _UNUSED, "tx", "time", "subcarrier"]

log = logging.getLogger(__name__)


def axis_names(axes: str | None, contents: str) -> list[str]:
    names = (axes or "").lower().replace(",", " ").split()
    known = ", ".join([*AXES, PARTS])
    if not names:
        raise ValueError(
            f"--axes must name the file's axes in order, from {known}; it holds {contents}"
        )
    for name in names:
        if name not in ("time", _UNUSED) and (name not in (*AXES, PARTS) or names.count(name) > 1):
            raise ValueError(
                f"--axes has an unknown or repeated axis {name!r}; use {known}; "
                f"the file holds {contents}"
            )
    if "user" not in names or "tx" not in names:
        raise ValueError(f"--axes must include user and tx; the file holds {contents}")
    return names


def _with_unnamed_ones(names: list[str], shape: tuple[int, ...], found: str) -> list[str]:
    """Where it matters which axes of length one were meant, a user and a tx axis are longer."""
    if names == _SIONNA[:3] + _SIONNA[4:] and len(shape) == len(_SIONNA) and shape[3] == 1:
        return _SIONNA
    ones = [axis for axis, length in enumerate(shape) if length == 1][:12]
    readings = {}
    for unnamed in combinations(ones, len(shape) - len(names)):
        rest = iter(names)
        full = [_UNUSED if axis in unnamed else next(rest) for axis in range(len(shape))]
        readings[tuple(name for name, n in zip(full, shape, strict=True) if n > 1)] = full
    likely = [full for long, full in readings.items() if {"user", "tx"} <= set(long)]
    one_user = [full for long, full in readings.items() if {"rx", "tx"} <= set(long)]
    if len(likely) == 1 and (others := [full for full in one_user if full not in likely]):
        log.warning("%s: if it has one user only, give --axes %s", found, ",".join(others[0]))
    candidates = likely or list(readings.values())
    if len(candidates) > 1:
        choices = " or ".join(",".join(full) for full in candidates)
        raise ValueError(f"{found} has several axes of length one; choose --axes {choices}")
    return candidates[0] if candidates else names


def name_each_axis(
    names: list[str], shape: tuple[int, ...], found: str, drops_trailing_axes: bool
) -> list[str]:
    """One name for each axis of `shape`."""
    if len(shape) > len(names):
        names = _with_unnamed_ones(names, shape, found)
    elif len(shape) < len(names) and drops_trailing_axes and PARTS not in names[len(shape) :]:
        dropped = " and ".join(names[len(shape) :])
        log.warning(
            "%s: taking %s to have length 1, as MATLAB drops such trailing axes", found, dropped
        )
        names = names[: len(shape)]
    if len(shape) != len(names):
        raise ValueError(
            f"{found} has {len(shape)} axes, but --axes names {len(names)}: {','.join(names)}"
        )
    for name, length in zip(names, shape, strict=True):
        if length != (needed := {_UNUSED: 1, PARTS: 2}.get(name, length)):
            raise ValueError(f"{found}: the axis '{name}' must have length {needed}")
    sizes = dict(zip(AXES, _sizes(names, shape), strict=True))
    described = ", ".join(f"{axis} = {size}" for axis, size in sizes.items())
    if sizes["rx"] > limits.MAX_RX or sizes["tx"] > limits.MAX_TX:
        raise ValueError(
            f"{found} reads as {described}, "
            f"past the limits of {limits.MAX_RX} rx and {limits.MAX_TX} tx; check --axes"
        )
    log.info("read %s as %s", found, described)
    return names


def _sizes(names: list[str], shape: tuple[int, ...]) -> list[int]:
    return [
        math.prod(n for name, n in zip(names, shape, strict=True) if name == axis) for axis in AXES
    ]


def arranged(array: np.ndarray, names: list[str]) -> np.ndarray:
    """As complex (time, user, subcarrier, rx, tx). Several time axes become one."""
    order = [*AXES, _UNUSED, PARTS]
    sizes = _sizes(names, array.shape)
    array = array.transpose(np.argsort([order.index(name) for name in names], kind="stable"))
    if PARTS in names:
        return np.array(array, float, order="C").view(complex).reshape(sizes)
    return np.array(array, complex, order="C").reshape(sizes)
