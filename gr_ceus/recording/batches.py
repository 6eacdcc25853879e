"""Writes records in the caller's own thread, for a run that can wait for the disk."""

from collections.abc import Callable

from gr_ceus.recording.layout import Record
from gr_ceus.recording.writer import Writer

_BATCH = 512  # records


class Batches:
    """Use it in a `with`. It loses nothing to a slow disk, and raises `OSError` at a full one."""

    def __init__(self, open_writer: Callable[[], Writer]) -> None:
        self._open_writer = open_writer
        self._waiting: list[Record] = []

    def __enter__(self) -> None:
        self._writer = self._open_writer()

    def add(self, record: Record) -> None:
        self._waiting.append(record)
        if len(self._waiting) >= _BATCH:
            self._write()

    def _write(self) -> None:
        batch, self._waiting = self._waiting, []
        if batch:
            self._writer.write(batch)

    def __exit__(self, *_: object) -> None:
        try:
            self._write()
        finally:
            self._writer.close()
