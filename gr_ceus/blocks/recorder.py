"""The recorder block."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.mac.arq.reports import Quality
from gr_ceus.mac.scheduler import journal as entries
from gr_ceus.messages import journal
from gr_ceus.messages.pdu import Pmt
from gr_ceus.recording import Dropped, Rated, Writer
from gr_ceus.recording.layout import Record
from gr_ceus.recording.spool import Spool
from gr_ceus.recording.writer import as_json, check_destination
from gr_ceus.settings.checks import real_number, whole_number
from gr_ceus.settings.declaration import Config, setting

_INPUTS = ("csi", "schedule", "journal", "quality")


def _read_quality(message: Pmt) -> Quality:
    given = messages.read_dict(message)
    user, frame, stream = (
        whole_number(given.get(key), repr(key), 0, 2**31 - 1) for key in Quality._fields[:3]
    )
    predicted, measured = (real_number(given.get(key), repr(key)) for key in Quality._fields[4:])
    return Quality(user, frame, stream, str(given.get("mcs", "")), predicted, measured)


@dataclass
class _Config(Config):
    path: str = setting("")
    """The HDF5 file. If empty, it is named after the date and time."""
    overwrite: bool = setting(False)
    """Without it, a file that exists is refused."""
    settings: Any = setting(None)
    """A dictionary of whatever else the file should say of the run."""


class recorder(Reporting, gr.basic_block):
    """Writes a run to one HDF5 file as it goes, for `gr-ceus replay`, h5py or MATLAB.

    Inputs: `journal` (from a scheduler or transmitter), `quality`, and where there is no journal,
    `csi` (estimates, or a receiver's feedback) and `schedule`.
    Outputs: `status`.

    Without a `path`, the file is named after the date and time. `settings` is a dictionary of
    whatever else the file should say of the run.

    Counters:
        recorded: Messages written to the file.
        dropped: Messages lost to a slow or full disk.
    """

    CONFIGS = (_Config,)

    def __init__(
        self, path: str = "", overwrite: bool = False, settings: Mapping[str, Any] | None = None
    ) -> None:
        self.path = Path(path).expanduser() if path else None
        if self.path:
            check_destination(self.path, overwrite)
        try:
            as_json(settings or {})
        except (TypeError, ValueError):
            raise ValueError(f"settings must be a dictionary; got {settings!r:.40}") from None
        gr.basic_block.__init__(self, "ceus_recorder", None, None)
        self.open_ports(_INPUTS, [], ["recorded", "dropped"])
        self._settings, self._mode = settings, "w" if overwrite else "x"
        self._clock: Callable[[], float] = time.time
        self._spool: Spool | None = None
        self.failure = ""
        self._has_journal = False

    def set_clock(self, clock: Callable[[], float], stepped: bool = False) -> None:
        """Stamp messages with `clock`, in seconds. A journal's entries bring their own stamps."""
        self._clock = clock

    def start(self) -> bool:
        self.path = self.path or Path(time.strftime("ceus-%Y%m%d-%H%M%S.h5"))
        if not self.failure:
            try:
                self._spool = Spool(Writer(self.path, self._settings, self._mode), self._count)
                self._mode = "a"  # locking a flowgraph stops and starts its blocks
            except OSError as error:
                self.failure = f"nothing is recorded: {error}"
                self.reject("path", self.failure, count=0)
        return super().start()

    def stop(self) -> bool:
        for port in _INPUTS:
            self.drain(port)
        if spool := self._spool:
            self._spool = None
            spool.close()
            self.failure = f"the recording has ended: {spool.error}" if spool.error else ""
        return super().stop()

    def _count(self, written: int, lost: int, cause: str) -> None:
        self.counts["recorded"] += written
        if lost:
            self.reject("path", cause, "dropped", lost)
        else:
            self.publish_status()

    def _add(self, record: Record) -> None:
        if self._spool:
            self._spool.add(record)
        else:
            self._count(0, 1, self.failure)

    def note_shed(self, port: str, count: int, counter: str = "shed") -> None:
        super().note_shed(port, count, counter)
        if self._spool:
            self._spool.add(Dropped(self._clock(), count))

    def _is_journaled(self) -> bool:
        """A journal has the estimates and the schedules too, and in their true order."""
        return self._has_journal or any(feed.port == "journal" for feed in self.feeds())

    def on_journal(self, message: Pmt) -> None:
        entry = journal.read_entry(message)
        self._has_journal = True
        self._add(entry)

    def on_csi(self, message: Pmt) -> None:
        if not self._is_journaled() and not messages.is_report(message):
            self._add(entries.Taken(self._clock(), messages.read_estimate(message)))

    def on_schedule(self, message: Pmt) -> None:
        if not self._is_journaled():
            self.drain("csi")  # it rests on estimates that were sent before it
            self._add(entries.Scheduled(self._clock(), messages.read_schedule(message), {}, None))

    def on_quality(self, message: Pmt) -> None:
        self._add(Rated(self._clock(), _read_quality(message)))
