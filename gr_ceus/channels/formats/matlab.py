"""MATLAB's v4 to v7 files.

SciPy loads them, but it lists nothing inside a struct or a cell without loading it all. So the
headers are walked here first, as MathWorks' "MAT-File Format" lays them out.
"""

import logging
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import IO, Any

import numpy as np
import scipy.io

from gr_ceus.channels.formats.packing import past_the_limit
from gr_ceus.channels.formats.variables import (
    COMPLEX,
    REAL,
    SPARSE,
    Cell,
    Contents,
    Node,
    Variable,
    check_entries,
    count_items,
    flatten,
)
from gr_ceus.settings import limits

_COMPRESSED = 15
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMBER_CLASSES = range(6, 16)
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_OTHER_CLASSES = {_CHAR: "text", 5: SPARSE, 16: "a function handle"}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_CHUNK = 2**16
_MOST_ITEMS = 2**21  # in all of a file's cells and structs

log = logging.getLogger(__name__)


def _load(stream: IO[bytes], name: str) -> Any:
    stream.seek(0)
    return scipy.io.loadmat(stream, variable_names=[name])[name]


def _chunks(stream: IO[bytes], size: int) -> Iterator[bytes]:
    while data := stream.read(min(size, _CHUNK)):
        size -= len(data)
        yield data


class _Walk:
    """The headers of one variable after another. Their values are passed over, and counted."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._unpacked = self._items = 0

    def _inflated(self, packed: Iterator[bytes]) -> Iterator[bytes]:
        inflater = zlib.decompressobj()
        for data in packed:
            while piece := inflater.decompress(data, _CHUNK):
                self._unpacked += len(piece)
                if self._unpacked > limits.MAX_UNPACKED_BYTES:
                    raise ValueError(
                        f"its structs and cells hold {past_the_limit(limits.MAX_UNPACKED_BYTES)}; "
                        "save the channels on their own"
                    )
                yield piece
                data = inflater.unconsumed_tail

    def variable(self, stream: IO[bytes], size: int, compressed: bool) -> tuple[str, Node]:
        """The one in the next `size` bytes, and its name."""

        @cache
        def get() -> Any:
            if values > limits.MAX_FILE_VALUES:
                raise ValueError(
                    f"{name} holds {values:,} values in all, and the limit is "
                    f"{limits.MAX_FILE_VALUES:,}; save the channels on their own"
                )
            return _load(stream, name)

        chunks = _chunks(stream, size)
        self._chunks = self._inflated(chunks) if compressed else chunks
        self._held, self._held_from, self._place, self._values = b"", 0, 0, 0
        name, node = self._matrix(get, limits.MAX_UNPACKED_BYTES if compressed else None)
        values = self._values
        return name, node

    def _count(self, items: int) -> None:
        self._items += items
        if self._items > _MOST_ITEMS:
            raise ValueError(
                f"its structs and cells hold more than the limit of {_MOST_ITEMS:,} items in all"
            )

    def _take(self, count: int) -> bytes:
        while self._held_from + len(self._held) < self._place + count:
            passed = min(self._place - self._held_from, len(self._held))
            chunk = next(self._chunks, None)
            if chunk is None:
                raise EOFError("a variable ends early")
            self._held, self._held_from = self._held[passed:] + chunk, self._held_from + passed
        start = self._place - self._held_from
        self._place += count
        return self._held[start : start + count]

    def _tag(self) -> tuple[int, int, int]:
        """An element's type, its size, and the room that it takes."""
        (first,) = struct.unpack(self._order + "I", self._take(4))
        if first >> 16:
            return first & 0xFFFF, first >> 16, 4
        (size,) = struct.unpack(self._order + "I", self._take(4))
        return first, size, size + -size % 8

    def _bytes(self) -> bytes:
        _, size, room = self._tag()
        if size > 16 * _CHUNK:
            raise ValueError(f"it is damaged: a header claims {size:,} bytes")
        return self._take(room)[:size]

    def _integers(self) -> tuple[int, ...]:
        return tuple(map(int, np.frombuffer(self._bytes(), self._order + "i4")))

    def _matrix(self, get: Callable[[], Any], most_bytes: int | None = None) -> tuple[str, Node]:
        """The next array and its name. `get` will give it as SciPy loads it."""
        _, size, _ = self._tag()
        if not size:
            return "", Variable((0, 0), REAL)
        end, flags = self._place + size, self._integers()[0]
        shape = () if flags & 0xFF == _OPAQUE else self._integers()
        name = self._bytes().decode("latin-1")
        if flags & 0xFF in (_CELL, _STRUCT) and most_bytes and size > most_bytes:
            log.warning("leaving out %s, which holds %s", name, past_the_limit(most_bytes))
            return name, Variable(shape, past_the_limit(most_bytes))
        node = self._contents(flags, shape, size, get)
        if flags & 0xFF == _CHAR:  # by its data's own size, since Octave overstates the whole
            room = self._tag()[2]
            self._place += room
        elif flags & 0xFF not in (_CELL, _STRUCT):
            self._place = end
        return name, node

    def _contents(
        self, flags: int, shape: tuple[int, ...], size: int, get: Callable[[], Any]
    ) -> Node:
        def item(index: int, field: str | None = None) -> Node:
            place = np.unravel_index(index, shape, order="F")
            return self._matrix(lambda: get()[place][field] if field else get()[place])[1]

        matlab_class = flags & 0xFF
        if matlab_class == _CELL:
            self._count(count := count_items(shape))
            return Cell(shape, [item(i) for i in range(count)])
        if matlab_class == _STRUCT:
            (width,), names = self._integers(), self._bytes().decode("latin-1")
            fields = [names[i : i + width].split("\0")[0] for i in range(0, len(names), width or 1)]
            self._count((count := count_items(shape)) * max(len(fields), 1))
            structs: list[Node] = [
                {field: item(i, field) for field in fields} for i in range(count)
            ]
            return structs[0] if len(structs) == 1 else Cell(shape, structs)
        if matlab_class not in _NUMBER_CLASSES or flags & _LOGICAL_FLAG:
            self._values += size // 16
            other = _OTHER_CLASSES.get(matlab_class, "a MATLAB object, such as a table or string")
            return Variable(shape, "logical values" if flags & _LOGICAL_FLAG else other)
        number_type, n_bytes, _ = self._tag()
        if number_type not in _NUMBER_TYPES or n_bytes > 8 * math.prod(shape):
            raise ValueError(f"it is damaged: the data of an array {shape} do not fit its header")
        self._values += math.prod(shape)
        return Variable(shape, COMPLEX if flags & _COMPLEX_FLAG else REAL, get)


def read_v5(stream: IO[bytes]) -> Contents:
    order = "<" if stream.read(128)[126:] == b"IM" else ">"
    workspace, start, length = {}, 128, stream.seek(0, 2)
    if length < start:
        raise EOFError(f"it has {length} of the {start} bytes of MATLAB's header")
    walk, count = _Walk(order), 0
    while start < length:
        check_entries(count := count + 1, "variables")
        stream.seek(start)
        kind, size = struct.unpack(order + "II", stream.read(8).ljust(8))
        if start + 8 + size > length:
            raise EOFError(f"the variable at byte {start:,} runs past the end, at {length:,}")
        compressed = kind == _COMPRESSED
        stream.seek(start + 8 * compressed)
        name, node = walk.variable(stream, size + 8 * (not compressed), compressed)
        if name:  # MATLAB keeps the insides of objects in a nameless one
            workspace[name] = node
        start += 8 + size
    return flatten(workspace)


def _v4_header(head: bytes) -> tuple[str, Variable, int] | None:
    """A variable's name, its shape and kind, and how many bytes it takes with its header."""
    for machine, order in enumerate("<>"):
        code, rows, columns, imaginary, length = struct.unpack(order + "5I", head[:20].ljust(20))
        precision, form = divmod(code - 1000 * machine, 10)
        name = head[20 : 20 + length].decode("latin-1")
        if 0 <= precision < 6 and form < 3 and imaginary < 2 and name[-1:] == "\0" != name[0]:
            kind = (COMPLEX if imaginary else REAL, "text", SPARSE)[form]
            size = rows * columns * (1 + imaginary) * (8, 4, 4, 2, 2, 1)[precision]
            return name.rstrip("\0"), Variable((rows, columns), kind), 20 + length + size
    return None


def is_v4(head: bytes) -> bool:
    """The format has no signature, so a header that makes sense has to do."""
    return _v4_header(head) is not None


def read_v4(stream: IO[bytes]) -> Contents:
    workspace: dict[str, Node] = {}
    start, count, length = 0, 0, stream.seek(0, 2)
    while start < length:
        check_entries(count := count + 1, "variables")
        stream.seek(start)
        header = _v4_header(stream.read(512))
        if header is None or start + header[2] > length:
            raise EOFError(f"the variable at byte {start:,} runs past the end, at {length:,}")
        name, variable, size = header
        workspace[name] = variable._replace(load=partial(_load, stream, name))
        start += size
    return flatten(workspace)
