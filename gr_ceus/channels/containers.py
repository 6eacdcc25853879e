"""Lists the arrays in a .npy, .npz, .mat or HDF5 file. Content decides the format, not the name."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

_MATLAB_NUMBERS = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}


class Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: str  # "numeric", or what it is instead
    load: Callable[[], np.ndarray]


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    for pair in (("real", "imag"), ("re", "im"), ("r", "i")):
        if set(dtype.names or ()) == set(pair):
            return pair
    return None


def _kind(dtype: np.dtype) -> str:
    if dtype.kind in "iufc" or _complex_fields(dtype):
        return "numeric"
    return "pickled Python objects, which are never loaded" if dtype.hasobject else str(dtype)


def _plain(array: np.ndarray) -> np.ndarray:
    pair = _complex_fields(array.dtype)
    return array[pair[0]] + 1j * array[pair[1]] if pair else array


def _npy(open_stream: Callable[[], IO[bytes]]) -> Variable:
    with open_stream() as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )(stream)

    def load() -> np.ndarray:
        with open_stream() as stream:
            return _plain(np.lib.format.read_array(stream, allow_pickle=False))

    return Variable(shape, _kind(dtype), load)


def _npz(path: Path) -> dict[str, Variable]:
    def member(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(name)  # it holds the file open until it is closed itself

    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name[:-4]: _npy(partial(member, name)) for name in names}


def _hdf5(path: Path, matlab: bool) -> dict[str, Variable]:
    import h5py

    def load(name: str) -> np.ndarray:
        with h5py.File(path) as file:
            array = _plain(np.asarray(file[name]))
        return array.T if matlab else array  # MATLAB stores its axes in reverse

    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            shape = item.shape or ()
            found[name] = Variable(
                shape[::-1] if matlab else shape, _kind(item.dtype), partial(load, name)
            )

    with h5py.File(path) as file:
        file.visititems(visit)
    return found


def _matlab_v5(path: Path) -> dict[str, Variable]:
    import scipy.io

    def load(name: str) -> np.ndarray:
        return scipy.io.loadmat(str(path), appendmat=False, variable_names=[name])[name]

    return {
        name: Variable(
            shape, "numeric" if kind in _MATLAB_NUMBERS else f"a MATLAB {kind}", partial(load, name)
        )
        for name, shape, kind in scipy.io.whosmat(str(path), appendmat=False)
    }


def list_variables(path: Path) -> tuple[dict[str, Variable], bool]:
    """The arrays by name, not yet loaded, and whether MATLAB's format holds them."""
    with path.open("rb") as stream:
        head = stream.read(520)
    matlab = head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI")
    if head.startswith(b"\x93NUMPY"):
        return {"array": _npy(lambda: path.open("rb"))}, False
    if head.startswith(b"PK"):
        return _npz(path), False
    if b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:]):
        return _hdf5(path, matlab), matlab
    if matlab:
        return _matlab_v5(path), True
    start = f"it starts with {head[:12]!r}" if head else "it is empty"
    raise ValueError(f"{start}, which is not .npy, .npz, HDF5 or MATLAB v5 to v7.3")
