"""GNU Radio's serialized forms: PMTs, and the tag header of its ZMQ stream blocks.

`pmt.deserialize_str` allocates whatever a length field asks for. This reader checks every length
against the bytes at hand, and returns vectors as views, which also makes it the fastest way to get
a PMT's contents into NumPy. Likewise, one call of `pmt.deserialize_str` is the fastest way back.
"""

import struct
from collections.abc import Mapping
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
_MAX_DEPTH = 32
_MAX_ITEMS = 65_536
_ENTRY_STARTS = [bytes([kind, _PAIR, _SYMBOL]) for kind in (_DICT, _PAIR)]
_FORM_START, _MAX_FORMS, _MAX_FORM_ENTRIES = 10, 32, 16

_TAG_MAGIC = b"\xf0\x5f\x01"  # and version
_TWO_COUNTS = struct.Struct("<QQ")
_OFFSET = struct.Struct("<Q")


class Pair(NamedTuple):
    car: Any
    cdr: Any


class _Form(NamedTuple):
    """The numbers that open a dictionary. A sender's next one differs only in their values."""

    fields: struct.Struct  # the bytes before each number, and the number
    fixed: tuple[bytes, ...]
    keys: tuple[str, ...]


_forms: dict[bytes, _Form] = {}  # the last one seen, by its first bytes


def _learn_form(data: bytes, at: int) -> _Form:
    start, codes, fixed = data[at : at + _FORM_START], ">", list[bytes]()
    while data[at : at + 3] in _ENTRY_STARTS and len(fixed) < _MAX_FORM_ENTRIES:
        end = at + 5 + (data[at + 3] << 8 | data[at + 4])
        if not (number := _NUMBERS.get(data[end])):
            break
        fixed.append(data[at : end + 1])
        codes += f"{end + 1 - at}s{number.format[1:]}"
        at = end + 1 + number.size
    keys = tuple(each[5:-1].decode("utf-8", "replace") for each in fixed)
    if len(_forms) >= _MAX_FORMS:
        _forms.clear()
    form = _forms[start] = _Form(struct.Struct(codes), tuple(fixed), keys)
    return form


def _read_dict(data: bytes, at: int, depth: int) -> tuple[Any, int]:
    form = _forms.get(data[at : at + _FORM_START])
    if not (
        form
        and at + form.fields.size < len(data)
        and (values := form.fields.unpack_from(data, at))[::2] == form.fixed
    ):
        form = _learn_form(data, at)
        values = form.fields.unpack_from(data, at)
    entries: dict[str, Any] = dict(zip(form.keys, values[1::2]))  # noqa: B905
    at += form.fields.size
    for _ in range(_MAX_ITEMS):
        if data[at] not in (_DICT, _PAIR) or data[at + 1] != _PAIR or data[at + 2] != _SYMBOL:
            break
        end = at + 5 + (data[at + 3] << 8 | data[at + 4])
        key = data[at + 5 : end].decode("utf-8", "replace")
        number = _NUMBERS.get(data[end])
        if number:  # the usual entry, read without a call
            (entries[key],), at = number.unpack_from(data, end + 1), end + 1 + number.size
        else:
            entries[key], at = _read(data, end, depth + 1)
    if data[at] == _NIL:
        return entries, at + 1
    rest, at = _read(data, at, depth + 1)
    if isinstance(rest, dict):
        return rest | entries, at
    return Pair(entries, rest), at


def _read(data: bytes, at: int, depth: int) -> tuple[Any, int]:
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
        if data[at + 1] == _PAIR and data[at + 2] == _SYMBOL:
            return _read_dict(data, at, depth)
        car, at = _read(data, at + 1, depth + 1)
        cdr, at = _read(data, at, depth + 1)
        if kind == _DICT and (cdr is None or isinstance(cdr, dict)):
            return cdr or {}, at  # a key that is no symbol is an unknown key
        return Pair(car, cdr), at
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], at + 1
    if kind in _NUMBERS:
        return _NUMBERS[kind].unpack_from(data, at + 1)[0], at + 1 + _NUMBERS[kind].size
    if kind == _SYMBOL:
        length = data[at + 1] << 8 | data[at + 2]
        return struct.unpack_from(f"{length}s", data, at + 3)[0].decode(
            "utf-8", "replace"
        ), at + 3 + length
    if kind == _COMPLEX:
        return complex(*struct.unpack_from(">dd", data, at + 1)), at + 17
    if kind in (_VECTOR, _TUPLE):
        (count,), at, items = struct.unpack_from(">I", data, at + 1), at + 5, []
        if count > _MAX_ITEMS:
            raise ValueError(f"a PMT vector claims {count:,} items; the limit is {_MAX_ITEMS:,}")
        for _ in range(count):
            item, at = _read(data, at, depth + 1)
            items.append(item)
        return items, at
    raise ValueError(f"byte {at} is no PMT type: {kind:#x}")


def read(data: bytes, at: int = 0) -> tuple[Any, int]:
    """The serialized PMT at data[at:] as Python values, and the index after it."""
    try:
        return _read(data, at, 0)
    except (IndexError, struct.error):
        raise ValueError(
            f"the PMT is cut short or corrupt within its {len(data):,} bytes"
        ) from None


def serialize_vector(values: np.ndarray) -> bytes:
    element, dtype = _element_of(values.dtype)
    return _VECTOR_HEAD.pack(_UNIFORM, element, values.size, 1) + values.astype(dtype).tobytes()


@cache
def _element_of(native: np.dtype) -> tuple[int, np.dtype]:
    dtype = native.newbyteorder(">")
    return _ELEMENTS.index(dtype), dtype


def _serialize(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        return serialize_vector(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return bytes([not value])
    if isinstance(value, int):
        return bytes([_INT64]) + value.to_bytes(8, "big", signed=True)
    if isinstance(value, str):
        text = value.encode(errors="replace")
        return bytes([_SYMBOL]) + len(text).to_bytes(2, "big") + text
    return bytes([_DOUBLE]) + _NUMBERS[_DOUBLE].pack(float(value))


@lru_cache(maxsize=256)
def _entry_head(key: str) -> bytes:
    return bytes([_DICT, _PAIR]) + _serialize(key)


def serialize_dict(entries: Mapping[str, Any]) -> bytes:
    """The last entry first, as `pmt.dict_add` has them, and none for a value of None."""
    parts = [_entry_head(key) + _serialize(x) for key, x in entries.items() if x is not None]
    return b"".join([*reversed(parts), bytes([_NIL])])


def serialize_pdu(metadata: Mapping[str, Any], data: np.ndarray) -> bytes:
    return b"".join([bytes([_PAIR]), serialize_dict(metadata), serialize_vector(data)])


class Tag(NamedTuple):
    offset: int  # from the first sample of its message
    body: bytes  # key, value and source, still serialized

    @property
    def key(self) -> str:
        return str(read(self.body)[0])

    @property
    def value(self) -> Any:
        return read(self.body, read(self.body)[1])[0]


def split_samples(
    data: bytes, vector_length: int, pass_tags: bool | None
) -> tuple[np.ndarray, list[Tag]]:
    """The complex64 (sample, vector) and the tags, in order, of a ZMQ stream sink's message.

    If `pass_tags` is None, the message may have a tag header or not.
    """
    tags, at = [], 0
    # Samples could begin with the magic by chance, but not with a small tag count after it too.
    has_header = (
        data.startswith(_TAG_MAGIC) and len(data) >= 19 and (pass_tags or not any(data[14:19]))
    )
    if pass_tags not in (None, has_header):
        sink, here = ("on", "off") if has_header else ("off", "on")
        raise ValueError(
            f"pass_tags differs: {sink} at the transmitter's ZMQ sink, {here} here (--pass-tags)"
        )
    if has_header:
        (first, count), at = _TWO_COUNTS.unpack_from(data, 3), 19
        if count > min(_MAX_ITEMS, len(data) // 11):
            raise ValueError(f"the header claims {count:,} tags in {len(data):,} bytes")
        for _ in range(count):
            offset, start = int.from_bytes(data[at : at + 8], "little"), at + 8
            key, at = read(data, start)
            if not isinstance(key, str):
                raise ValueError("a tag's key is not a symbol")
            at = read(data, read(data, at)[1])[1]
            tags.append(Tag(offset - first, data[start:at]))
        tags.sort(key=lambda tag: tag.offset)
    if (len(data) - at) % (8 * vector_length):
        raise ValueError(
            f"vector length differs: {len(data) - at:,} bytes are not whole vectors of "
            f"{vector_length} complex samples; match the ZMQ sink's Vector Length and --n-tx"
        )
    return np.frombuffer(data, np.complex64, offset=at).reshape(-1, vector_length), tags


def tag_header(first: int, tags: list[Tag]) -> bytes:
    """What a ZMQ stream source with `pass_tags` expects before samples numbered from `first`."""
    entries = b"".join(_OFFSET.pack(first + tag.offset) + tag.body for tag in tags)
    return _TAG_MAGIC + _TWO_COUNTS.pack(first, len(tags)) + entries
