"""Hands records to a writer on a thread of its own, so that a slow disk holds nobody up."""

import atexit
import threading
from collections.abc import Callable

from gr_ceus.mac.scheduler.journal import Scheduled, Taken
from gr_ceus.recording.layout import Dropped, Record
from gr_ceus.recording.writer import Writer

_PERIOD = 0.25  # seconds between writes, unless a batch fills sooner
_BATCH_BYTES = 2**22
_MAX_BYTES = 2**26
_OVERHEAD_BYTES = 1000  # of a record, beside its matrices


def _size(record: Record) -> int:
    if isinstance(record, Taken):
        return _OVERHEAD_BYTES + record.estimate.h.nbytes
    if isinstance(record, Scheduled):
        return 4 * _OVERHEAD_BYTES + record.schedule.precoder.nbytes
    return _OVERHEAD_BYTES


class Spool:
    """`report` is given the count of records written, the count lost, and the cause of a loss."""

    def __init__(self, writer: Writer, report: Callable[[int, int, str], None]) -> None:
        self.error: Exception | None = None
        self._writer, self._report = writer, report
        self._changed = threading.Condition()
        self._waiting: list[Record] = []
        self._bytes = self._refused = 0
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="gr-ceus recorder", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def add(self, record: Record) -> None:
        with self._changed:
            if self._bytes < _MAX_BYTES or isinstance(record, Dropped):
                self._waiting.append(record)
                self._bytes += _size(record)
            else:
                self._refused += 1
            if self._bytes >= _BATCH_BYTES:
                self._changed.notify()

    def _run(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closing or self._bytes >= _BATCH_BYTES, _PERIOD
                )
                batch, refused, closing = self._waiting, self._refused, self._closing
                self._waiting, self._bytes, self._refused = [], 0, 0
            if batch:
                self._write(batch, refused)
        self._writer.close()

    def _write(self, batch: list[Record], refused: int) -> None:
        count = sum(not isinstance(record, Dropped) for record in batch)
        if not self.error:
            try:
                self._writer.write(batch + [Dropped(batch[-1].at, refused)] * bool(refused))
            except Exception as error:
                self.error = error
        if self.error:
            self._report(0, count + refused, f"the recording has ended: {self.error}")
        else:
            self._report(count, refused, "the disk is too slow for all that arrives")

    def close(self) -> None:
        """Write what waits."""
        atexit.unregister(self.close)
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()
