"""PDUs and dictionaries, to and from Python values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from gr_ceus.messages import capsules, wire
from gr_ceus.settings.checks import whole_number

Pmt = Any

_INT32 = np.dtype(">i4")
_COMPLEX64, _COMPLEX128 = np.dtype(np.complex64), np.dtype(np.complex128)
_FEW = 64  # values, for which Python's own functions are quicker than NumPy's
_USER = pmt.intern("user")


def write_dict(entries: Mapping[str, Any]) -> Pmt:
    """A PMT dictionary of numbers, strings and flattened arrays. Entries of None are left out."""
    return pmt.deserialize_str(wire.serialize_dict(entries))


def with_metadata(pdu: Pmt, entries: Mapping[str, Any]) -> Pmt:
    return pmt.cons(pmt.dict_update(pmt.car(pdu), write_dict(entries)), pmt.cdr(pdu))


def write_pdu(metadata: Mapping[str, Any], data: np.ndarray) -> Pmt:
    """A PDU of `metadata`, as `write_dict` takes it, and `data` flattened."""
    return pmt.deserialize_str(wire.serialize_pdu(metadata, data))


def complex_vector(values: np.ndarray) -> Pmt:
    """A c32vector, filled where it lies. For a large one that is far quicker than serializing."""
    vector = pmt.make_c32vector(values.size, 0j)
    if values.size:
        capsules.view(pmt.blob_data(vector), values.size, _COMPLEX64)[:] = values.ravel()
    return vector


def _serializable(message: Pmt) -> Pmt:
    """`message` with nil for the values that cannot be serialized, such as C++ objects."""
    if pmt.is_pair(message):
        return pmt.cons(_serializable(pmt.car(message)), _serializable(pmt.cdr(message)))
    try:
        pmt.serialize_str(message)
    except (RuntimeError, ValueError):
        return pmt.PMT_NIL
    return message


def to_python(message: Pmt) -> Any:
    try:
        data = pmt.serialize_str(message)
    except (RuntimeError, ValueError):
        data = pmt.serialize_str(_serializable(message))
    return wire.read(data)[0]


def read_pdu(message: Pmt) -> tuple[dict[str, Any], np.ndarray]:
    """The metadata, and the data as a read-only array."""
    value = to_python(message)
    if type(value) is wire.Pair and type(value.cdr) is np.ndarray:
        if type(value.car) is dict:
            return value
        if value.car is None:
            return {}, value.cdr
    raise ValueError(f"expected a PDU (a dictionary and a uniform vector); got {value!r:.60}")


def read_complex_pdu(message: Pmt) -> tuple[dict[str, Any], np.ndarray]:
    """As `read_pdu`, but complex data is viewed where it lies. Copy it before `message` is gone."""
    if pmt.is_pair(message):
        data = pmt.cdr(message)
        is_single = pmt.is_c32vector(data)
        if (is_single or pmt.is_c64vector(data)) and (length := pmt.length(data)):
            metadata, dtype = to_python(pmt.car(message)), _COMPLEX64 if is_single else _COMPLEX128
            if type(metadata) is dict:
                return metadata, capsules.view(pmt.blob_data(data), length, dtype)
    return read_pdu(message)


def peek_user(message: Pmt) -> int | None:
    """The `user` of a PDU, far sooner than the whole could be read."""
    try:
        return pmt.to_long(pmt.dict_ref(pmt.car(message), _USER, pmt.PMT_NIL))
    except (RuntimeError, ValueError, TypeError):
        return None


def read_dict(message: Pmt) -> dict[str, Any]:
    """A dictionary, or one (key . value) pair as Qt message widgets send."""
    value = to_python(message)
    if isinstance(value, wire.Pair) and isinstance(value.car, str):
        return {value.car: value.cdr}
    if not isinstance(value, dict):
        raise ValueError(f"expected a dictionary or a (key . value) pair; got {value!r:.60}")
    return value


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
