"""PDUs and dictionaries, to and from Python values."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pmt

from gr_ceus.messages import capsules
from gr_ceus.wire import serialization

Pmt = Any
_Label = TypeVar("_Label")

_COMPLEX64, _COMPLEX128 = np.dtype(np.complex64), np.dtype(np.complex128)
_FLOAT64 = np.dtype(np.float64)
_USER = pmt.intern("user")


def write_dict(entries: Mapping[str, Any]) -> Pmt:
    """A PMT dictionary of numbers, strings and flattened arrays. Entries of None are left out."""
    return pmt.deserialize_str(serialization.serialize_dict(entries))


def with_metadata(pdu: Pmt, entries: Mapping[str, Any]) -> Pmt:
    return pmt.cons(pmt.dict_update(pmt.car(pdu), write_dict(entries)), pmt.cdr(pdu))


def write_pdu(metadata: Mapping[str, Any], data: np.ndarray) -> Pmt:
    """A PDU of `metadata`, as `write_dict` takes it, and `data` flattened."""
    return pmt.deserialize_str(serialization.serialize_pdu(metadata, data))


def _filled(vector: Pmt, values: np.ndarray, dtype: np.dtype) -> Pmt:
    """Filled where it lies. For a large vector that is far quicker than serializing."""
    if values.size:
        capsules.view(pmt.blob_data(vector), values.size, dtype)[:] = values.ravel()
    return vector


def complex_vector(values: np.ndarray) -> Pmt:
    return _filled(pmt.make_c32vector(values.size, 0j), values, _COMPLEX64)


def real_vector(values: np.ndarray) -> Pmt:
    return _filled(pmt.make_f64vector(values.size, 0.0), values, _FLOAT64)


def _serializable(message: Pmt) -> Pmt:
    """`message` with nil for the values that cannot be serialized, such as C++ objects."""
    if pmt.is_pair(message):
        return pmt.cons(_serializable(pmt.car(message)), _serializable(pmt.cdr(message)))
    try:
        pmt.serialize_str(message)
    except (RuntimeError, ValueError):
        return pmt.PMT_NIL
    return message


def serialized(message: Pmt) -> bytes:
    try:
        return pmt.serialize_str(message)
    except (RuntimeError, ValueError):
        return pmt.serialize_str(_serializable(message))


def to_python(message: Pmt) -> Any:
    return serialization.read(serialized(message))[0]


def read_pdu(message: Pmt) -> tuple[dict[str, Any], np.ndarray]:
    """The metadata, and the data as a read-only array."""
    return serialization.read_pdu(serialized(message))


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


def grouped(pdus: list[Pmt], peek: Callable[[Pmt], _Label]) -> dict[_Label, list[Pmt]]:
    """By what `peek` finds in their metadata. In a flood that is mostly the last one's again."""
    groups: defaultdict[_Label, list[Pmt]] = defaultdict(list)
    last, group = pmt.PMT_NIL, None
    for pdu in pdus:
        try:
            metadata = pmt.car(pdu)
        except (RuntimeError, ValueError, TypeError):
            metadata = pmt.PMT_NIL
        if group is None or not pmt.equal(metadata, last):
            last, group = metadata, groups[peek(pdu)]
        group.append(pdu)
    return dict(groups)


def read_dict(message: Pmt) -> dict[str, Any]:
    """A dictionary, or one (key . value) pair as Qt message widgets send."""
    value = to_python(message)
    if isinstance(value, serialization.Pair) and isinstance(value.car, str):
        return {value.car: value.cdr}
    if not isinstance(value, dict):
        raise ValueError(f"expected a dictionary or a (key . value) pair; got {value!r:.60}")
    return value
