"""A file for h5py that is valid HDF5 at every moment.

HDF5 flushes its structures in no safe order, and does not survive a failed write. So it writes to
this object, which never fails, and holds everything for `commit`. There, what lies past the old end
goes first, since nothing points to it yet, and no overwrite comes before one it relies on. That is
enough for datasets that only grow, in HDF5's earliest format.

`commit` also runs outside h5py's one lock, which any thread's garbage collection may need.
"""

import os
from collections.abc import Sequence


class OrderedFile:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._place = 0
        self._committed = self._size = os.fstat(descriptor).st_size
        self._appended: list[tuple[int, bytes]] = []
        self._overwrites: dict[int, bytes] = {}
        self._error: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def tell(self) -> int:
        return self._place

    def read(self, count: int) -> bytes:
        start = self._place
        os.lseek(self._descriptor, start, os.SEEK_SET)
        data = bytearray(os.read(self._descriptor, count).ljust(count, b"\0"))
        for place, held in (*self._appended, *self._overwrites.items()):
            first, last = max(place, start), min(place + len(held), start + count)
            if first < last:
                data[first - start : last - start] = held[first - place : last - place]
        self._place += count
        return bytes(data)

    def write(self, buffer: memoryview) -> int:
        place, data = self._place, bytes(buffer)
        if place >= self._committed:
            self._appended.append((place, data))
        else:
            self._overwrites[place] = data + self._overwrites.pop(place, b"")[len(data) :]
        self._place += len(data)
        self._size = max(self._size, self._place)
        return len(data)

    def truncate(self, size: int) -> None:
        self._size = max(self._size, size)

    def flush(self) -> None:
        """It is `commit` that writes."""

    def _put(self, place: int, data: bytes) -> None:
        os.lseek(self._descriptor, place, os.SEEK_SET)
        while data:
            data = data[os.write(self._descriptor, data) :]

    def commit(self, headers: Sequence[int]) -> None:
        """`headers` are the datasets' addresses, in the order in which they may show new rows."""

        def turn(place: int) -> tuple[int, int]:
            data = self._overwrites[place]
            if place == 0:  # the superblock, which says how far addresses may reach
                return 0, 0
            if place in headers:
                return 4, headers.index(place)
            if data.startswith(b"TREE"):  # a parent first, as its child gives up entries in a split
                return 2, -data[5]
            return (3, 0) if data.startswith(b"SNOD") else (1, 0)  # a link, or names and values

        try:
            if self._error:
                raise self._error
            for place, data in self._appended:
                self._put(place, data)
            os.ftruncate(self._descriptor, self._size)
            for place in sorted(self._overwrites, key=turn):
                self._put(place, self._overwrites[place])
        except OSError as error:
            self._error = error
            raise
        self._appended.clear()
        self._overwrites.clear()
        self._committed = self._size

    def close(self) -> None:
        os.close(self._descriptor)
