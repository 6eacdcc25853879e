"""Packed data as a stream, which is refused where it passes the limit on unpacked bytes."""

import bz2
import copy
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from typing import IO, Any

from gr_ceus.settings import limits

_PIECE = 2**18
# zipfile inflates all the LZMA that it reads, and reads as many bytes as it is asked for.
_ZIPPED_LZMA_PIECE = 2**12


def past_the_limit(limit: int) -> str:
    return f"more than the limit of {limit:,} bytes when unpacked"


class _Unpacked(io.RawIOBase):
    """A seek costs nothing until the next read, as going back means unpacking from the start."""

    def __init__(
        self, source: Any, limit: int, piece: int = _PIECE, size: int | None = None
    ) -> None:
        self._source, self._limit, self._piece, self._size = source, limit, piece, size
        self._place = self._unpacked = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._source.close()
        super().close()

    def _check(self, size: int) -> None:
        if size > self._limit:
            raise ValueError(
                f"it holds {past_the_limit(self._limit)}; unpack it first, or save fewer channels"
            )

    def _next(self, count: int) -> bytes:
        data: bytes = self._source.read(min(count, self._piece))
        self._unpacked += len(data)
        self._check(self._unpacked)
        if not data:
            self._size = self._unpacked
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            while self._size is None:
                self._next(self._piece)
            self._check(self._size)
            offset += self._size
        elif whence == io.SEEK_CUR:
            offset += self._place
        self._place = max(offset, 0)
        return self._place

    def readinto(self, buffer: Any) -> int:
        if self._place < self._unpacked:
            self._unpacked = self._source.seek(0)
        while self._unpacked < self._place:
            if not self._next(self._place - self._unpacked):
                return 0
        data = self._next(len(buffer))
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


def _gzip(stream: IO[bytes]) -> _Unpacked:
    return _Unpacked(gzip.open(stream), limits.MAX_UNPACKED_BYTES)


def _xz(stream: IO[bytes]) -> _Unpacked:
    return _Unpacked(lzma.open(stream), limits.MAX_UNPACKED_BYTES)


def _bzip2(stream: IO[bytes], size: int | None = None) -> _Unpacked:
    """It is several times slower than the others, so it gets half the limit."""
    return _Unpacked(bz2.open(stream), limits.MAX_UNPACKED_BYTES // 2, size=size)


_PACKERS: dict[bytes, Callable[[IO[bytes]], _Unpacked]] = {
    b"\x1f\x8b\x08": _gzip,
    b"BZh9": _bzip2,
    b"\xfd7zXZ": _xz,
}


def unpack(stream: IO[bytes], head: bytes) -> IO[bytes] | None:
    """None unless `head` begins as gzip, bzip2 or xz."""
    for signature, open_packed in _PACKERS.items():
        if head.startswith(signature):
            return io.BufferedReader(open_packed(stream))
    return None


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    member = archive.getinfo(name)
    if member.compress_type == zipfile.ZIP_BZIP2:
        # zipfile would inflate gigabytes in one step, so it only hands over the packed bytes.
        packed: Any = copy.copy(member)
        packed.compress_type, packed.file_size = zipfile.ZIP_STORED, member.compress_size
        packed.CRC = None  # it is of the unpacked bytes, and bzip2 checks its own
        return io.BufferedReader(_bzip2(archive.open(packed), member.file_size))
    piece = _ZIPPED_LZMA_PIECE if member.compress_type == zipfile.ZIP_LZMA else _PIECE
    return io.BufferedReader(
        _Unpacked(archive.open(name), limits.MAX_UNPACKED_BYTES, piece, member.file_size)
    )
