"""Reads a channel file into (time, user, subcarrier, rx, tx)."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from gr_ceus import limits
from gr_ceus.channels.containers import Variable, list_variables

AXES = ("time", "user", "subcarrier", "rx", "tx")
_PARTS = "complex"  # an axis of length two: real, imaginary

log = logging.getLogger(__name__)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from error


def _axis_names(axes: str | None, contents: str) -> list[str]:
    names = (axes or "").lower().replace(",", " ").split()
    known = ", ".join([*AXES, _PARTS])
    if not names:
        raise ValueError(
            f"--axes must name the file's axes in order, from {known}; it holds {contents}"
        )
    for name in names:
        if name not in (*AXES, _PARTS) or names.count(name) > 1:
            raise ValueError(
                f"--axes has an unknown or repeated axis {name!r}; use {known}; "
                f"the file holds {contents}"
            )
    if "user" not in names or "tx" not in names:
        raise ValueError(f"--axes must include user and tx; the file holds {contents}")
    return names


def _load(path: Path, name: str, variable: Variable) -> np.ndarray:
    if variable.kind != "numeric":
        raise ValueError(
            f"{name} {variable.shape} in {path} holds {variable.kind}; save a plain numeric array"
        )
    if not 0 < math.prod(variable.shape) <= limits.MAX_FILE_VALUES:
        raise ValueError(
            f"{name} in {path} has shape {variable.shape}; "
            f"it must hold 1 to {limits.MAX_FILE_VALUES:,} values"
        )
    with _reading(path):
        return variable.load()


def _pick(
    path: Path, variables: dict[str, Variable], wanted: str | None, contents: str
) -> tuple[str, np.ndarray]:
    if wanted:
        names = [name.strip().lstrip("/") for name in wanted.split(",")]
        if len(names) > 2 or any(name not in variables for name in names):
            raise ValueError(
                f"--variable {wanted} is not one array, or REAL,IMAG, of {path}; "
                f"it holds {contents}"
            )
        parts = [_load(path, name, variables[name]) for name in names]
        if len(parts) == 1:
            return names[0], parts[0]
        if parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts)):
            raise ValueError(
                f"--variable {wanted} must be two real arrays of one shape; {path} holds {contents}"
            )
        return " + j ".join(names), parts[0] + 1j * parts[1]
    if len(variables) == 1:
        ((name, only),) = variables.items()
        return name, _load(path, name, only)
    matrices = (
        (name, _load(path, name, v))
        for name, v in variables.items()
        if v.kind == "numeric" and len(v.shape) > 1 and 0 not in v.shape
    )
    found = list(islice((each for each in matrices if np.iscomplexobj(each[1])), 2))
    if len(found) != 1:
        raise ValueError(
            f"{path} holds {contents}; choose with --variable NAME, "
            "or --variable REAL,IMAG for parts kept apart"
        )
    return found[0]


def read_channels(file: str | Path, axes: str | None, variable: str | None = None) -> np.ndarray:
    """Complex (time, user, subcarrier, rx, tx), unscaled, with length one for axes not in `axes`.

    Among several variables, the only complex matrix is taken. The log says what was read.
    """
    path = Path(file).expanduser()
    with _reading(path):
        variables, matlab = list_variables(path)
    contents = ", ".join(f"{name} {v.shape}" for name, v in variables.items()) or "no arrays"
    names = _axis_names(axes, contents)
    name, array = _pick(path, variables, variable, contents)
    found = f"{name} {array.shape} in {path.name}"
    if matlab and array.ndim < len(names):
        log.warning(
            "%s: taking %s to have length 1, as MATLAB drops such trailing axes",
            found,
            " and ".join(names[array.ndim :]),
        )
        array = array.reshape(array.shape + (1,) * (len(names) - array.ndim))
    if array.ndim != len(names):
        raise ValueError(
            f"{found} has {array.ndim} axes, but --axes names {len(names)}: {','.join(names)}"
        )
    if _PARTS in names:
        parts = np.moveaxis(array, names.index(_PARTS), 0)
        if len(parts) != 2 or np.iscomplexobj(array):
            raise ValueError(f"{found}: the axis '{_PARTS}' must have length 2 in a real array")
        array = parts[0] + 1j * parts[1]
        names.remove(_PARTS)
    if not np.iscomplexobj(array):
        log.warning(
            "%s is real; for parts kept apart use --variable REAL,IMAG or an axis '%s'",
            found,
            _PARTS,
        )
    names += [axis for axis in AXES if axis not in names]
    array = array.reshape(array.shape + (1,) * (5 - array.ndim)).transpose(
        [names.index(axis) for axis in AXES]
    )
    sizes = ", ".join(f"{axis} = {size}" for axis, size in zip(AXES, array.shape, strict=True))
    if array.shape[3] > limits.MAX_RX or array.shape[4] > limits.MAX_TX:
        raise ValueError(
            f"{found} reads as {sizes}, "
            f"past the limits of {limits.MAX_RX} rx and {limits.MAX_TX} tx; check --axes"
        )
    log.info("read %s as %s", found, sizes)
    return np.ascontiguousarray(array, complex)
