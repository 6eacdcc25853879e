"""Reads a channel file into (time, user, subcarrier, rx, tx)."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from gr_ceus.channels.axes import PARTS, arranged, axis_names, name_each_axis
from gr_ceus.channels.formats.variables import (
    COMPLEX,
    REAL,
    Contents,
    Variable,
    cell_item,
    check_size,
    joined,
)
from gr_ceus.settings import limits
from gr_ceus.settings.flags import numbers

_MOST_LISTED = 20

log = logging.getLogger(__name__)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise ValueError(f"cannot read {path}: it is cut short or damaged: {error}") from error
    except Exception as error:  # each library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise ValueError(f"cannot read {path}: {cause}") from error


def _listing(variables: dict[str, Variable]) -> str:
    listed = [
        f"{name} {each.shape}" if each.is_numeric else f"{name} ({each.kind})"
        for name, each in islice(variables.items(), _MOST_LISTED)
    ]
    more = len(variables) - len(listed)
    return ", ".join(listed + [f"and {more} more"] * bool(more)) or "no arrays"


def _steps(name: str) -> list[str]:
    """Alike for S.H, S/H, and the S/value/H/value that other programs show in Octave's HDF5."""
    steps = re.split("[./]", name.strip().strip("/"))
    return steps[:1] + [step for step in steps[1:] if step != "value"]


def _choose(path: Path, variables: dict[str, Variable], wanted: str = "") -> str:
    """The array called `wanted`, or else the only likely one in that struct, or in the file."""
    if wanted in variables:
        return wanted
    steps = _steps(wanted) if wanted else []
    within = [name for name in variables if _steps(name)[: len(steps)] == steps]
    matrices = [
        name
        for name in within
        if variables[name].is_numeric
        and len(variables[name].shape) > 1
        and math.prod(variables[name].shape) > 1
    ]
    for names in (within, [name for name in matrices if variables[name].kind == COMPLEX], matrices):
        if len(names) == 1:
            return names[0]
    if wanted and not within:
        raise ValueError(f"--variable {wanted} is not in {path}; it holds {_listing(variables)}")
    if not matrices:
        raise ValueError(f"{path} holds {_listing(variables)}, and no matrix of numbers")
    raise ValueError(
        f"{path} holds {_listing(variables)}; choose with --variable NAME, "
        "or --variable REAL,IMAG for parts kept apart"
    )


def _pick(path: Path, contents: Contents, wanted: str | None) -> tuple[str, Variable]:
    asked = [name.strip() for name in re.split(r",(?![^{]*})", wanted or "")]
    variables = dict(contents.variables)
    for name in asked:
        if "{" in name and name not in variables:
            variables |= cell_item(contents, name)
    names = [_choose(path, variables, name) for name in asked]
    parts = [variables[name] for name in names]
    for name, part in zip(names, parts, strict=True):
        if not part.is_numeric:
            raise ValueError(f"{name} in {path} holds {part.kind}; save a plain numeric array")
        check_size(f"{name} in {path}", part.shape)
    if len(parts) == 1:
        return names[0], parts[0]
    real, imaginary = parts[0], parts[-1]
    if len(parts) > 2 or real.shape != imaginary.shape or {real.kind, imaginary.kind} != {REAL}:
        raise ValueError(
            f"--variable {wanted} must be one array, or two real arrays of one shape; "
            f"{path} holds {_listing(variables)}"
        )
    whole = real._replace(kind=COMPLEX, load=lambda: joined(real.load(), imaginary.load()))
    return " + j ".join(names), whole


def _lengths(shape: str | Sequence[int] | None) -> tuple[int, ...] | None:
    if shape is None:
        return None
    spelled = re.sub("[x×]", ",", shape) if isinstance(shape, str) else shape
    lengths = tuple(
        map(int, np.ravel(numbers(spelled, "--shape", int, -1, limits.MAX_FILE_VALUES)))
    )
    if 0 in lengths or lengths.count(-1) > 1:
        raise ValueError(f"--shape must be positive lengths, with at most one -1; got {shape}")
    return lengths


def _reshaped(variable: Variable, lengths: tuple[int, ...], found: str) -> Variable:
    count, step = math.prod(variable.shape), abs(math.prod(lengths))
    shape = tuple(count // step if length == -1 else length for length in lengths)
    if variable.ragged and shape != variable.shape:
        raise ValueError(f"--shape cannot split {found}, whose matrices differ in size")
    if math.prod(shape) != count:
        needed = f"a multiple of {step:,}" if -1 in lengths else f"{step:,}"
        raise ValueError(f"{found} has {count:,} values, but --shape {lengths} needs {needed}")
    return variable._replace(shape=shape, load=lambda: variable.load().reshape(shape))


def _check_fit(variable: Variable, names: list[str], found: str) -> None:
    for axis in variable.ragged:
        if names[axis] not in ("rx", "time", "user"):
            raise ValueError(
                f"{found}: the cell's matrices differ in length along {names[axis]}; "
                "they may differ in rx, time or user"
            )
    if variable.kind == COMPLEX and PARTS in names:
        raise ValueError(f"{found} is complex already, so it has no axis '{PARTS}'")
    if variable.kind == REAL and PARTS not in names:
        log.warning(
            "%s is real; for parts kept apart use --variable REAL,IMAG or an axis '%s'",
            found,
            PARTS,
        )


def _zero_missing_antennas(h: np.ndarray) -> np.ndarray:
    missing = np.isnan(h).all(axis=(2, 4), keepdims=True)
    np.copyto(h, 0, where=missing & ~missing.all(axis=3, keepdims=True))
    return h


def read_channels(
    file: str | Path,
    axes: str | None = None,
    variable: str | None = None,
    shape: str | Sequence[int] | None = None,
) -> np.ndarray:
    """Complex (time, user, subcarrier, rx, tx), unscaled, with length one for axes not in `axes`.

    Among several variables, the only complex matrix is taken. `shape` gives the axes of raw samples
    or splits merged ones, with the last fastest. A recording needs no `axes`. What was not measured
    is NaN, and antennas that a user lacks are zero. The log says what was read.
    """
    return read_series(file, axes, variable, shape)[0]


def read_series(
    file: str | Path, axes: str | None, variable: str | None, shape: str | Sequence[int] | None
) -> tuple[np.ndarray, float | None]:
    """As `read_channels`, and the seconds between its times if the file says."""
    from gr_ceus.channels.formats.detect import list_contents  # its libraries are slow to load

    path, lengths = Path(file).expanduser(), _lengths(shape)
    with ExitStack() as opened:
        with _reading(path):
            contents = list_contents(path, lengths, opened)
        names = axis_names(axes or contents.axes, _listing(contents.variables))
        name, chosen = _pick(path, contents, variable)
        found = f"{name} {chosen.shape} in {path.name}"
        if lengths:
            chosen = _reshaped(chosen, lengths, found)
            found = f"{name} {chosen.shape} in {path.name}"
        elif contents.takes_shape and len(names) > len(chosen.shape):
            raise ValueError(f"{found} has only rows and columns; for {axes}, give --shape")
        names = name_each_axis(names, chosen.shape, found, contents.drops_trailing_axes)
        _check_fit(chosen, names, found)
        with _reading(path), np.errstate(invalid="ignore"):
            array, time_step = chosen.load().reshape(chosen.shape), contents.time_step
            del contents, chosen  # they may hold the values once more
            h = arranged(array, names)
            del array
            return _zero_missing_antennas(h), time_step
