"""GNU Radio's serialized form of PMTs.

`pmt.deserialize_str` allocates whatever a length field asks for. This reader checks every length
against the bytes at hand, and returns vectors as views, which also makes it the fastest way to get
a PMT's contents into NumPy. Likewise, one call of `pmt.deserialize_str` is the fastest way back.
"""

import struct
from collections import deque
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

_SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM = range(2, 11)
_UINT64, _TUPLE, _INT64 = range(11, 14)
_CONSTANTS = {0: True, 1: False, _NIL: None}
_NUMBERS = {
    _INT32: struct.Struct(">i"),
    _DOUBLE: struct.Struct(">d"),
    _UINT64: struct.Struct(">Q"),
    _INT64: struct.Struct(">q"),
}
_ELEMENTS = [
    np.dtype(f">{code}")
    for code in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
]
_UNIFORM_HEAD = struct.Struct(">BIB")
_VECTOR_HEAD = struct.Struct(">BBIBx")  # the same, with its type and a byte of padding
_INTEGER_KINDS = {32: (5, "i"), 64: (7, "q")}
_MAX_DEPTH = 32
MAX_ITEMS = 65_536
_LAYOUT_BYTES, _LAYOUT_ENTRIES = 16_384, 32  # the most for which a layout is kept
_ENTRY_STARTS = [bytes([kind, _PAIR, _SYMBOL]) for kind in (_DICT, _PAIR)]


Pdu = tuple[dict[str, Any], np.ndarray]
"""A message's metadata and its data."""


class Pair(NamedTuple):
    car: Any
    cdr: Any


class Integers(NamedTuple):
    """Is written as an s32vector or s64vector, and for a few values sooner than an array is."""

    values: Collection[int]
    bits: int = 32


class _Allowance:
    """What one message may still hold, which bounds the work of reading it.

    A uniform vector is not read but viewed, so its values do not count.
    """

    __slots__ = ("entries", "items", "most_entries")

    def __init__(self, most_entries: int) -> None:
        self.items, self.entries, self.most_entries = MAX_ITEMS, most_entries, most_entries

    def take_items(self, count: int) -> None:
        self.items -= count
        if self.items < 0:
            raise ValueError(f"the PMT's vectors and pairs claim over {MAX_ITEMS:,} items in all")


def _read_dict(data: bytes, at: int, depth: int, left: _Allowance) -> tuple[Any, int]:
    entries: dict[str, Any] = {}
    while data[at : at + 3] in _ENTRY_STARTS:
        left.entries -= 1
        if left.entries < 0:
            raise ValueError(f"the message has over {left.most_entries:,} dictionary entries")
        value_at = at + 5 + (data[at + 3] << 8 | data[at + 4])
        key = data[at + 5 : value_at].decode("utf-8", "replace")
        if number := _NUMBERS.get(data[value_at]):  # the usual entry, read without a call
            (entries[key],), at = number.unpack_from(data, value_at + 1), value_at + 1 + number.size
        else:
            entries[key], at = _read(data, value_at, depth + 1, left)
    if data[at] == _NIL:
        return entries, at + 1
    rest, at = _read(data, at, depth + 1, left)
    if isinstance(rest, dict):
        return rest | entries, at
    return Pair(entries, rest), at


def _read(data: bytes, at: int, depth: int, left: _Allowance) -> tuple[Any, int]:
    if depth > _MAX_DEPTH:
        raise ValueError(f"the PMT nests deeper than {_MAX_DEPTH} levels")
    kind = data[at]
    if kind == _UNIFORM:
        element, count, padding = _UNIFORM_HEAD.unpack_from(data, at + 1)
        dtype, start = _ELEMENTS[element], at + 7 + padding
        end = start + count * dtype.itemsize
        if end > len(data):
            raise ValueError(f"a PMT vector claims {count:,} values in {len(data):,} bytes")
        return np.frombuffer(data, dtype, count, start), end
    if kind in (_DICT, _PAIR):
        if data[at : at + 3] in _ENTRY_STARTS:
            return _read_dict(data, at, depth, left)
        left.take_items(2)
        car, at = _read(data, at + 1, depth + 1, left)
        cdr, at = _read(data, at, depth + 1, left)
        if kind == _DICT and (cdr is None or isinstance(cdr, dict)):
            return cdr or {}, at  # a key that is no symbol is an unknown key
        return Pair(car, cdr), at
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], at + 1
    if kind in _NUMBERS:
        return _NUMBERS[kind].unpack_from(data, at + 1)[0], at + 1 + _NUMBERS[kind].size
    if kind == _SYMBOL:
        length = data[at + 1] << 8 | data[at + 2]
        (text,) = struct.unpack_from(f"{length}s", data, at + 3)
        return text.decode("utf-8", "replace"), at + 3 + length
    if kind == _COMPLEX:
        return complex(*struct.unpack_from(">dd", data, at + 1)), at + 17
    if kind in (_VECTOR, _TUPLE):
        (count,), at, items = struct.unpack_from(">I", data, at + 1), at + 5, []
        left.take_items(count)
        for _ in range(count):
            item, at = _read(data, at, depth + 1, left)
            items.append(item)
        return items, at
    raise ValueError(f"byte {at} is no PMT type: {kind:#x}")


def read(data: bytes, at: int = 0, most_entries: int = MAX_ITEMS) -> tuple[Any, int]:
    """The serialized PMT at data[at:] as Python values, and the index after it."""
    try:
        return _read(data, at, 0, _Allowance(most_entries))
    except (IndexError, struct.error):
        raise ValueError(
            f"the PMT is cut short or corrupt within its {len(data):,} bytes"
        ) from None


def read_pdu(serialized: bytes) -> Pdu:
    """The metadata, and the data as a read-only array."""
    value = read(serialized)[0]
    if type(value) is Pair and type(value.cdr) is np.ndarray:
        if type(value.car) is dict:
            return value
        if value.car is None:
            return {}, value.cdr
    raise ValueError(f"expected a PDU (a dictionary and a uniform vector); got {value!r:.60}")


def serialize_vector(values: np.ndarray) -> bytes:
    element, dtype = _element_of(values.dtype)
    return _VECTOR_HEAD.pack(_UNIFORM, element, values.size, 1) + values.astype(dtype).tobytes()


@cache
def _element_of(native: np.dtype) -> tuple[int, np.dtype]:
    dtype = native.newbyteorder(">")
    return _ELEMENTS.index(dtype), dtype


def _serialize(value: Any) -> bytes:
    if type(value) is int:
        if 0 <= value < 2**31:  # the size that GNU Radio would choose
            return struct.pack(">Bi", _INT32, value)
        return struct.pack(">Bq", _INT64, value)
    if type(value) is float:
        return struct.pack(">Bd", _DOUBLE, value)
    if type(value) is bool:
        return bytes([not value])
    if isinstance(value, Integers):
        element, code = _INTEGER_KINDS[value.bits]
        count = len(value.values)
        return struct.pack(f">BBIBx{count}{code}", _UNIFORM, element, count, 1, *value.values)
    if isinstance(value, np.ndarray):
        return serialize_vector(value)
    if isinstance(value, str):
        text = value.encode(errors="replace")
        return struct.pack(">BH", _SYMBOL, len(text)) + text
    if isinstance(value, np.bool_):
        return _serialize(bool(value))
    return _serialize(int(value) if isinstance(value, int | np.integer) else float(value))


@lru_cache(maxsize=256)
def _entry_head(key: str) -> bytes:
    return bytes([_DICT, _PAIR]) + _serialize(key)


def serialize_dict(entries: Mapping[str, Any]) -> bytes:
    """The last entry first, as `pmt.dict_add` has them, and none for a value of None."""
    parts = [_entry_head(key) + _serialize(x) for key, x in entries.items() if x is not None]
    return b"".join([*reversed(parts), bytes([_NIL])])


def serialize_pdu(metadata: Mapping[str, Any], data: np.ndarray) -> bytes:
    return b"".join([bytes([_PAIR]), serialize_dict(metadata), serialize_vector(data)])


def head_of_bytes(size: int) -> bytes:
    """What comes before the bytes of a u8vector."""
    return _VECTOR_HEAD.pack(_UNIFORM, 0, size, 1)


class _Layout:
    """Where the values lie in a PDU that we have written, and the bytes between them."""

    def __init__(self, metadata: dict[str, Any], data: np.ndarray) -> None:
        self._keys, self._dtype = list(metadata), data.dtype
        self._vectors = {key: x.dtype for key, x in metadata.items() if type(x) is np.ndarray}
        self._constants = {key: x for key, x in metadata.items() if type(x) in (bool, str)}
        entries = [(_entry_head(key), value) for key, value in metadata.items()]
        heads, codes = list[bytes](), []
        for head, value in [*entries, (bytes([_NIL]), data)]:
            written = head + _serialize(value)
            number = _NUMBERS.get(written[len(head)])
            size = number.size if number else getattr(value, "nbytes", 0)
            heads.append(bytes([_PAIR]) * (not heads) + written[: len(written) - size])
            codes.append(f"{len(heads[-1])}s" + (number.format[1:] if number else f"{size}s"))
        self._heads, self.struct = tuple(heads), struct.Struct(">" + "".join(codes))

    def read(self, serialized: bytes) -> Pdu | None:
        """None if this PDU, of the same length, differs in more than its values."""
        parts = self.struct.unpack(serialized)
        if parts[::2] != self._heads:
            return None
        metadata = dict(zip(self._keys, parts[1:-1:2], strict=True)) | self._constants
        for key, dtype in self._vectors.items():
            metadata[key] = np.frombuffer(metadata[key], dtype)
        return metadata, np.frombuffer(parts[-1], self._dtype)


@lru_cache(maxsize=256)
def _layouts_of(length: int) -> deque[_Layout]:
    return deque(maxlen=4)


def read_by_layout(serialized: bytes) -> Pdu | None:
    """None unless `read_recurring_pdu` has read one that was laid out alike."""
    for layout in tuple(_layouts_of(len(serialized))):  # another thread may add one
        if pdu := layout.read(serialized):
            return pdu
    return None


def read_recurring_pdu(serialized: bytes) -> Pdu:
    """As `read_pdu`, and far quicker for one laid out like an earlier one, as feedback is."""
    if pdu := read_by_layout(serialized):
        return pdu
    pdu = read_pdu(serialized)
    if len(serialized) <= _LAYOUT_BYTES and len(pdu[0]) <= _LAYOUT_ENTRIES:
        with suppress(TypeError, struct.error):  # from a value of a kind that we never write
            if (layout := _Layout(*pdu)).struct.size == len(serialized):
                _layouts_of(len(serialized)).append(layout)
    return pdu
