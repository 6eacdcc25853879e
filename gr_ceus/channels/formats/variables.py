"""What every format's reader gives: arrays not yet loaded, in structs and cells."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from gr_ceus.settings import limits

REAL, COMPLEX = "real", "complex"
SPARSE = "a sparse matrix, which full() makes plain"
_MAX_CELL_ITEMS = 2**20
_BLOCK = 2**16  # values


class Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: str  # REAL, COMPLEX, or what it holds instead
    load: Callable[[], np.ndarray] = lambda: np.zeros(0)
    ragged: frozenset[int] = frozenset()  # axes on which a cell's matrices differ; NaN pads them

    @property
    def is_numeric(self) -> bool:
        return self.kind in (REAL, COMPLEX)


class Cell(NamedTuple):
    shape: tuple[int, ...]
    items: list["Node"]  # in MATLAB's order, the first index fastest


Node = Variable | Cell | dict[str, "Node"]
"""A dict is a struct. An array of structs is a cell of them, or a struct of cells."""


class Contents(NamedTuple):
    variables: dict[str, Variable]
    drops_trailing_axes: bool = False  # of length one, as MATLAB and Octave do
    takes_shape: bool = False  # the format cannot say how many axes there are
    axes: str | None = None  # where the format names them
    time_step: float | None = None  # in seconds, where the format says
    workspace: dict[str, Node] | None = None  # MATLAB's, with its cells not yet stacked


def check_size(name: str, shape: tuple[int, ...]) -> None:
    if not 0 < math.prod(shape) <= limits.MAX_FILE_VALUES:
        raise ValueError(
            f"{name} has shape {shape}; it must hold 1 to {limits.MAX_FILE_VALUES:,} values"
        )


def count_items(shape: tuple[int, ...]) -> int:
    """The number of items in a cell, checked before they are listed."""
    if not 0 <= math.prod(shape) <= _MAX_CELL_ITEMS:
        raise ValueError(f"a cell has shape {shape}; the limit is {_MAX_CELL_ITEMS:,} items")
    return math.prod(shape)


def check_entries(count: int, what: str) -> None:
    if count > limits.MAX_FILE_ENTRIES:
        raise ValueError(f"it holds more than the limit of {limits.MAX_FILE_ENTRIES:,} {what}")


def _complex_fields(dtype: np.dtype) -> list[str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in (("real", "imag"), ("re", "im"), ("r", "i")):
        if set(names) == set(pair) and all(dtype[name].kind in "iuf" for name in names.values()):
            return [names[part] for part in pair]
    return None


def kind_of(dtype: np.dtype) -> str:
    if dtype.kind == "c" or _complex_fields(dtype):
        return COMPLEX
    if dtype.kind in "iuf":
        return REAL
    return {"b": "logical values", "S": "text", "U": "text"}.get(dtype.kind, f"type {dtype}")


def converted(array: np.ndarray, convert: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Value by value. To save memory, the result overwrites `array` if it fits there."""
    order: Literal["F", "C"] = "F" if array.flags.f_contiguous else "C"
    flat = array.ravel(order)
    dtype = convert(flat[:0]).dtype
    fits = flat.flags.writeable and dtype.itemsize == flat.itemsize
    result = flat.view(dtype) if fits else np.empty(flat.shape, dtype)
    for start in range(0, len(flat), _BLOCK):
        result[start : start + _BLOCK] = convert(flat[start : start + _BLOCK])
    return result.reshape(array.shape, order=order)


def joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """As `real + 1j * imaginary`, without an array in between."""
    whole = np.empty_like(imaginary, (real.flat[:0] + 1j * imaginary.flat[:0]).dtype)
    np.multiply(1j, imaginary, out=whole)
    whole += real
    return whole


def plain(array: np.ndarray) -> np.ndarray:
    """With a record of two parts turned into a complex number. It may overwrite `array`."""
    if not (pair := _complex_fields(array.dtype)):
        return array
    real, imaginary = pair
    return converted(array, lambda block: joined(block[real], block[imaginary]))


def _stack(outer: tuple[int, ...], items: list[Variable | None]) -> Variable:
    """A cell's matrices as one array, the cell's axes first. Empty items were not measured."""
    if len(outer) == 2 and 1 in outer:  # MATLAB has no vectors, only rows and columns
        outer = (math.prod(outer),)
    filled = {i: item for i, item in enumerate(items) if item and 0 not in item.shape}
    for i, item in filled.items():
        if not item.is_numeric:
            return Variable(outer, f"a cell whose item {i + 1} holds {item.kind}")
    if not filled:
        return Variable(outer, "an empty cell")
    ndim = max(len(item.shape) for item in filled.values())
    shapes = [item.shape + (1,) * (ndim - len(item.shape)) for item in filled.values()]
    lengths = [set(along) for along in zip(*shapes, strict=True)]
    shape = (*outer, *map(max, lengths))
    ragged = {axis for axis, along in enumerate(lengths) if len(along) > 1}
    ragged.update(*(item.ragged for item in filled.values()))
    kind = COMPLEX if any(item.kind == COMPLEX for item in filled.values()) else REAL

    def load() -> np.ndarray:
        array = np.full(shape, np.nan, complex if kind == COMPLEX else float)
        for (i, item), own in zip(filled.items(), shapes, strict=True):
            place: tuple = (*np.unravel_index(i, outer, order="F"), *map(slice, own))
            array[place] = item.load().reshape(own)
        return array

    return Variable(shape, kind, load, frozenset(len(outer) + axis for axis in ragged))


def _leaves(node: Node) -> Iterator[tuple[str, Variable]]:
    if isinstance(node, Variable):
        yield "", node
    elif isinstance(node, dict):
        for field, inner in node.items():
            yield from ((f".{field}{path}", leaf) for path, leaf in _leaves(inner))
    else:
        items = [dict(_leaves(item)) for item in node.items]
        paths = dict.fromkeys(
            path for item in items for path, leaf in item.items() if 0 not in leaf.shape
        )
        for path in paths or [""]:
            yield path, _stack(node.shape, [item.get(path) for item in items])


def flatten(workspace: dict[str, Node]) -> Contents:
    """Every array of a MATLAB or Octave file, by a name such as `results.uplink.H`."""
    variables = {path[1:]: leaf for path, leaf in _leaves(workspace)}
    return Contents(variables, drops_trailing_axes=True, workspace=workspace)


def cell_item(contents: Contents, name: str) -> dict[str, Variable]:
    """The arrays under a name such as `H{2}` or `S.H{1,3}.gains`, counted from 1 as in MATLAB."""
    node: Node | None = contents.workspace
    for field, index in re.findall(r"([^.{}]+)|{([^}]*)}", name):
        if field:
            node = node.get(field) if isinstance(node, dict) else None
        elif isinstance(node, Cell):
            places = [int(each) - 1 if each.strip().isdigit() else -1 for each in index.split(",")]
            whole = node.shape
            shape = whole if len(places) > 1 else (len(node.items),)
            try:
                node = node.items[np.ravel_multi_index(places, shape, order="F")]
            except ValueError:
                raise ValueError(
                    f"--variable {name}: a cell of shape {whole} has no item {{{index}}}; "
                    "they count from 1"
                ) from None
        else:
            node = None
    if node is None:
        raise ValueError(f"--variable {name} is no item of a cell in the file")
    return {name + path: leaf for path, leaf in _leaves(node)}
