"""HDF5: plain, as NetCDF-4, and as MATLAB's v7.3 and Octave's -hdf5, which reverse the axes."""

from typing import Any

import h5py

from gr_ceus.channels.formats.datasets import loaded
from gr_ceus.channels.formats.netcdf import unpacked
from gr_ceus.channels.formats.recording import is_recording, read_recording
from gr_ceus.channels.formats.variables import (
    REAL,
    SPARSE,
    Cell,
    Contents,
    Node,
    Variable,
    count_items,
    flatten,
    kind_of,
    plain,
)

_EMPTY = Variable((0, 0), REAL)
_MATLAB_OTHERS = {"char": "text", "logical": "logical values"}


def _text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _reversed(dataset: h5py.Dataset, kind: str | None = None) -> Variable:
    shape = (dataset.shape or ())[::-1]
    return Variable(shape, kind or kind_of(dataset.dtype), lambda: plain(loaded(dataset)).T)


def _matlab_struct(group: h5py.Group) -> dict[str, Node]:
    return {name: _matlab(item) for name, item in group.items() if not name.startswith("#")}


def _matlab(item: h5py.Group | h5py.Dataset) -> Node:
    matlab_class = _text(item.attrs.get("MATLAB_class", ""))
    if "MATLAB_sparse" in item.attrs:
        return Variable((), SPARSE)
    if "MATLAB_object_decode" in item.attrs:
        return Variable((), f"a MATLAB {matlab_class}")
    if "MATLAB_empty" in item.attrs:
        return _EMPTY
    if isinstance(item, h5py.Group):
        return _matlab_struct(item)
    if h5py.check_ref_dtype(item.dtype):  # a cell, or one field of an array of structs
        count_items(item.shape)
        file = item.file
        return Cell(
            item.shape[::-1], [_matlab(file[ref]) if ref else _EMPTY for ref in loaded(item).flat]
        )
    return _reversed(item, _MATLAB_OTHERS.get(matlab_class))


def _octave_struct(group: h5py.Group) -> dict[str, Node]:
    return {name: _octave(item) for name, item in group.items()}


def _octave(item: h5py.Group | h5py.Dataset) -> Node:
    if isinstance(item, h5py.Dataset) or set(item) != {"type", "value"}:  # added by another program
        return _reversed(item) if isinstance(item, h5py.Dataset) else _octave_struct(item)
    if "OCTAVE_EMPTY_MATRIX" in item.attrs:
        return _EMPTY
    octave_type, value = _text(loaded(item["type"])[()]), item["value"]
    if octave_type.endswith("struct"):
        return _octave_struct(value)
    if octave_type == "cell":
        shape = tuple(loaded(value["dims"]).tolist()[::-1])
        count_items(shape)
        names = sorted(set(value) - {"dims"}, key=lambda name: int(name[1:]))
        return Cell(shape, [_octave(value[name]) for name in names])
    if isinstance(value, h5py.Group):
        return Variable((), SPARSE if "sparse" in octave_type else f"an Octave {octave_type}")
    if "string" in octave_type:
        return _reversed(value, "text")
    return _reversed(value, "logical values" if "bool" in octave_type else None)


def _as_stored(file: h5py.File) -> Contents:
    variables = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and "but not a netCDF variable" not in _text(
            item.attrs.get("NAME")
        ):
            netcdf = "DIMENSION_LIST" in item.attrs or "_FillValue" in item.attrs
            variables[name] = Variable(
                item.shape or (),
                kind_of(item.dtype),
                lambda: (
                    unpacked(plain(loaded(item)), item.attrs) if netcdf else plain(loaded(item))
                ),
            )

    file.visititems(visit)
    return Contents(variables)


def read_hdf5(file: h5py.File, matlab_header: bool) -> Contents:
    if is_recording(file):
        return read_recording(file)
    marks = {mark for item in file.values() if item is not None for mark in item.attrs}
    if "OCTAVE_NEW_FORMAT" in marks:
        return flatten(_octave_struct(file))
    if matlab_header or "MATLAB_class" in marks:
        return flatten(_matlab_struct(file))
    return _as_stored(file)
