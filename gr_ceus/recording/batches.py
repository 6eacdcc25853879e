"""Writes records in the caller's own thread, for a run that can wait for the disk."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gr_ceus.recording.layout import Record
from gr_ceus.recording.writer import Writer

_BATCH = 512  # records


class Batches:
    """Use it in a `with`. It loses nothing to a slow disk, and raises `OSError` at a full one."""

    def __init__(self, path: Path, settings: Mapping[str, Any], mode: str) -> None:
        self._path, self._settings, self._mode = path, settings, mode
        self._waiting: list[Record] = []
        self._recorded = 0

    def __enter__(self) -> None:
        self._writer = Writer(self._path, self._settings, self._mode)

    def add(self, record: Record) -> None:
        self._waiting.append(record)
        if len(self._waiting) >= _BATCH:
            self._write()

    def _write(self) -> None:
        batch, self._waiting = self._waiting, []
        try:
            self._writer.write(batch)
        except OSError as error:
            kept = f"{self._path} keeps {self._recorded:,} records"
            raise OSError(f"the recording has ended: {error}; {kept}") from None
        self._recorded += len(batch)

    def __exit__(self, *_: object) -> None:
        try:
            if self._waiting:
                self._write()
        finally:
            self._writer.close()
