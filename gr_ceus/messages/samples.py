"""The messages of GNU Radio's ZMQ stream blocks: samples, behind a header of tags."""

import struct
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.wire.serialization import MAX_ITEMS, read

_TAG_MAGIC = b"\xf0\x5f\x01"  # and version
_TWO_COUNTS = struct.Struct("<QQ")
_OFFSET = struct.Struct("<Q")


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
        if count > min(MAX_ITEMS, len(data) // 11):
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
