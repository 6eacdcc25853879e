"""NetCDF-3, and the conventions for gaps and packing that NetCDF-4 shares."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from gr_ceus.channels.formats.variables import Contents, Variable, converted, kind_of, plain

_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
}
_CONVENTIONS = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def unpacked(array: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Scaled as the attributes say, with NaN for what was never written. Overwrites `array`."""
    fill = attributes.get("_FillValue", _DEFAULT_FILLS.get(array.dtype.str[1:], np.nan))
    marks = np.append(plain(np.asarray(fill)), attributes.get("missing_value", []))
    # NetCDF-4 keeps even one number as an array.
    scale = np.ravel(attributes.get("scale_factor", 1.0)).astype(np.float64)[0]
    offset = attributes.get("add_offset", 0.0)
    return converted(
        array, lambda block: np.where(np.isin(block, marks), np.nan, block * scale + offset)
    )


def _load(path: Path, name: str) -> np.ndarray:
    with netcdf_file(path, mmap=True) as file:
        array = file.variables[name].data.copy()
        attributes = {k: v for k, v in vars(file.variables[name]).items() if k in _CONVENTIONS}
    return unpacked(array, attributes)


def read_netcdf(path: Path) -> Contents:
    """The file is mapped, since SciPy otherwise loads every variable on opening it."""
    try:
        file = netcdf_file(path, mmap=True)
    except (ValueError, IndexError, TypeError, KeyError) as error:
        raise EOFError(f"its NetCDF header does not fit its data ({error})") from None
    with file:
        return Contents(
            {
                name: Variable(each.shape, kind_of(each.data.dtype), partial(_load, path, name))
                for name, each in file.variables.items()
            }
        )
