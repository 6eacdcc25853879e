"""Appends records to a recording."""

import json
import os
import weakref
from collections.abc import Iterable, Mapping
from datetime import datetime, timezone
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gr_ceus.channels.formats.recording import FORMAT, FORMAT_VERSION
from gr_ceus.host.locks import claim
from gr_ceus.mac.scheduler.journal import Left, Requested, Scheduled, Taken
from gr_ceus.recording.layout import DESCRIPTION, NONE, STACKS, TABLES, Dropped, Rated, Record
from gr_ceus.recording.ordered_file import OrderedFile

_CHUNK_BYTES = 2**16
_MODES = {"x": os.O_CREAT | os.O_EXCL, "w": os.O_CREAT, "a": 0}


def _text(text: str) -> np.bytes_:
    return np.bytes_(text.encode())  # of fixed length, which every reader knows


def _or_none(value: int | None) -> int:
    return NONE if value is None else value


def as_json(settings: Mapping[str, Any]) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)

    return json.dumps(dict(settings), default=plain)


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    shapes = {row.shape for row in rows}
    if len(shapes) == 1:
        return np.array(rows)
    stack = np.zeros(
        (len(rows), *np.max(list(shapes), axis=0)), np.result_type(*{r.dtype for r in rows})
    )
    for place, row in zip(stack, rows, strict=True):
        place[tuple(map(slice, row.shape))] = row
    return stack


def check_destination(path: Path, overwrite: bool) -> None:
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"path: cannot write {path}; does its folder exist?")
    if path.exists() and not overwrite:
        raise ValueError(f"path: {path} exists; choose another, or allow overwriting")


def _open_alone(path: str | Path, mode: str) -> int:
    descriptor = os.open(path, os.O_RDWR | _MODES[mode] | getattr(os, "O_BINARY", 0), 0o666)
    if not claim(descriptor):
        os.close(descriptor)
        raise OSError(f"another run is recording to {path}; stop it, or choose another file")
    if mode == "w" and os.fstat(descriptor).st_size:
        os.ftruncate(descriptor, 0)
    return descriptor


def _close(file: h5py.File, disk: OrderedFile) -> None:
    file.close()
    disk.close()


class Writer:
    """After each `write`, and at any moment during one, the file opens as plain HDF5.

    `mode` is "x" for a new file, "w" to replace one, or "a" to go on with one.
    """

    def __init__(
        self, path: str | Path, settings: Mapping[str, Any] | None = None, mode: str = "x"
    ) -> None:
        self._disk = OrderedFile(_open_alone(path, mode))
        self._file = h5py.File(
            self._disk, "r+" if mode == "a" else "w", libver="earliest", rdcc_nbytes=2**20
        )
        # Left open at exit, HDF5 would call into a Python that has ended, and crash.
        self._close = weakref.finalize(self, _close, self._file, self._disk)
        if mode != "a":
            self._lay_out(settings or {})
        names = [*TABLES, *STACKS]
        self._datasets = {name: self._file[name] for name in names if name in self._file}
        self._lengths = {name: len(self._datasets.get(name, ())) for name in names}
        self._new: dict[str, list[Any]] = {name: [] for name in names}
        self._order = sum(
            self._lengths[name] for name in TABLES if "order" in (TABLES[name].dtype.names or ())
        )
        self._last: dict[str, tuple[Any, tuple[int, int]]] = {}
        try:
            self.write([])
        except OSError:
            self.close()
            raise

    def _lay_out(self, settings: Mapping[str, Any]) -> None:
        self._file.attrs.update(
            format=_text(FORMAT),
            format_version=FORMAT_VERSION,
            description=_text(DESCRIPTION),
            software=_text(f"gr-ceus {version('gr-ceus')}"),
            created=_text(datetime.now(timezone.utc).isoformat(timespec="seconds")),
            settings=as_json(settings),  # of variable length, as it may pass an attribute's 64 kB
        )
        for name, table in TABLES.items():
            self._create(name, (), table.dtype)

    def _create(self, name: str, row: tuple[int, ...], dtype: np.dtype) -> h5py.Dataset:
        """With no attributes: they could split its header, which must change in one write."""
        chunk = max(_CHUNK_BYTES // (dtype.itemsize * int(np.prod(row))), 1)
        return self._file.create_dataset(
            name, (0, *row), dtype, chunks=(chunk, *row), maxshape=(None,) * (1 + len(row))
        )

    def _extend(self, name: str, rows: Iterable[Any]) -> tuple[int, int]:
        """The first of the rows' places, and their count."""
        new, before = self._new[name], len(self._new[name])
        new.extend(rows)
        return self._lengths[name] + before, len(new) - before

    def _unless_repeated(self, name: str, rows: Any) -> tuple[int, int]:
        if name not in self._last or self._last[name][0] != rows:
            self._last[name] = rows, self._extend(name, rows)
        return self._last[name][1]

    def _schedule_row(self, entry: Scheduled) -> tuple[Any, ...]:
        schedule = entry.schedule
        self._extend("schedules/beams", np.moveaxis(schedule.precoder, 2, 0))
        self._extend("schedules/sinr", schedule.stream_sinr.T)
        if load := entry.load:
            place, _ = self._extend("schedules/index", [])
            first, _ = self._extend(
                "schedules/demands", [(*load.demands[x],) for x in sorted(load.demands)]
            )
            self._extend("schedules/loads", [(place, *load[1:], first)])
        streams = zip(schedule.stream_users, schedule.stream_rates, strict=True)
        return (
            schedule.schedule_id,
            _or_none(schedule.frame),
            _or_none(schedule.for_frame),
            schedule.sum_rate,
            *schedule.precoder.shape[:2],
            *self._extend("schedules/streams", streams),
            *self._extend("schedules/users", schedule.users),
            *(
                (NONE, NONE)
                if entry.has_data is None
                else self._unless_repeated("schedules/users", entry.has_data)
            ),
            *self._unless_repeated("schedules/settings", f"{as_json(entry.settings)}\n".encode()),
        )

    def _row(self, record: Record) -> tuple[str, tuple[Any, ...]]:
        match record:
            case Taken(_, estimate):
                place, _ = self._extend("estimates/h", [estimate.h])
                if compact := estimate.compact:
                    self._extend("estimates/points", [compact.points])
                    row = place, compact.fft_len, len(compact.points)
                    self._extend("estimates/compact", [row])
                time = np.nan if estimate.time is None else estimate.time
                known = time, _or_none(estimate.frame), estimate.noise_var, estimate.error_var
                return "estimates/index", (estimate.user, *known, *estimate.h.shape)
            case Scheduled():
                return "schedules/index", self._schedule_row(record)
            case Requested(_, request):
                return "requests", (request.frame, _or_none(request.oldest), request.data_at)
            case Left(_, user):
                return "departures", (user,)
            case Rated(_, quality):
                return "quality", (*quality[:3], quality.mcs.encode(), *quality[4:])
            case Dropped(_, messages):
                return "drops", (messages,)

    def _append(self, name: str, rows: list[Any]) -> None:
        block = np.array(rows, TABLES[name].dtype) if name in TABLES else _padded(rows)
        if name not in self._datasets and name in TABLES:  # the file is of an earlier release
            self._datasets[name] = self._create(name, (), block.dtype)
        elif name not in self._datasets:
            single = np.dtype(np.complex64 if block.dtype.kind == "c" else np.float32)
            # Estimates keep double precision if they came in it, so that a replay is exact.
            with np.errstate(over="ignore"):
                exact = name != "estimates/h" or (block.astype(single) == block).all()
            dtype = single if exact else block.dtype
            self._datasets[name] = self._create(name, block.shape[1:], dtype)
        dataset, start = self._datasets[name], self._lengths[name]
        self._lengths[name] += len(block)
        dataset.resize((self._lengths[name], *map(max, dataset.shape[1:], block.shape[1:])))
        region = slice(start, None), *map(slice, block.shape[1:])
        with np.errstate(over="ignore"):  # NumPy converts far faster than HDF5
            dataset[region] = block.astype(dataset.dtype)

    def write(self, records: Iterable[Record]) -> None:
        """After an `OSError` the file keeps all earlier writes, and takes no more."""
        for record in records:
            name, row = self._row(record)
            self._new[name].append((self._order, record.at, *row))
            self._order += 1
        for name, rows in self._new.items():
            if rows:
                self._append(name, rows)
                rows.clear()
        self._file.flush()
        # What is pointed to grows first.
        self._disk.commit(
            [h5py.h5o.get_info(each.id).addr for each in reversed(self._datasets.values())]
        )

    def close(self) -> None:
        """Close the file. It is also closed when the program ends."""
        self._close()
