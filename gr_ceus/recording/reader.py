"""Reads a recording in order, a little at a time."""

import heapq
import json
import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import starmap
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gr_ceus.channels.formats.recording import is_recording
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.queues.backlog import Demand, Load
from gr_ceus.mac.scheduler.journal import Entry, Left, Requested, Scheduled, Taken
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.phy.compact_csi import CompactCsi
from gr_ceus.recording.layout import NONE, TABLES
from gr_ceus.settings import limits

_BLOCK_VALUES = 2**12


def _optional(value: int) -> int | None:
    return None if value == NONE else int(value)


def _open(path: Path) -> h5py.File:
    path.open("rb").close()  # for a plainer message than HDF5's
    if h5py.is_hdf5(path):
        file = h5py.File(path)
        if is_recording(file):
            return file
        file.close()
    raise ValueError("it is no gr-ceus recording; for other channel files, use sweep --channels")


class Recording:
    """Use it in a `with`. `file` is the open h5py file."""

    def __init__(self, path: str | Path) -> None:
        try:
            self.file = _open(Path(path).expanduser())
            self.settings: dict[str, Any] = json.loads(self.file.attrs["settings"])
            """What the recorder was told of the run."""
            self.dropped = int(self.file["drops"]["messages"].sum())
        except (OSError, ValueError, KeyError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ValueError(f"cannot read {path}: {cause}") from error
        self._dataset = lru_cache(None)(self.file.__getitem__)
        self._settings_at = lru_cache(1)(self._read_settings)

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def _rows(self, name: str) -> Iterator[Any]:
        table = self.file[name]
        for start in range(0, len(table), _BLOCK_VALUES):
            yield from table[start : start + _BLOCK_VALUES]

    def _part(self, name: str, first: int, count: int) -> np.ndarray:
        return self._dataset(name)[first : first + count]

    def estimate(self, place: int, row: np.void) -> Estimate:
        """From a row of estimates/index and its place there."""
        shape = row["n_subcarriers"], row["n_rx"], row["n_tx"]
        if math.prod(map(int, shape)) > limits.MAX_ESTIMATE_VALUES:
            raise ValueError(f"the recording is damaged: estimate {place} has shape {shape}")
        h = self._dataset("estimates/h")[(place, *map(slice, shape))].astype(complex)
        return Estimate(
            int(row["user"]),
            h,
            float(row["noise_var"]),
            None if np.isnan(row["time"]) else float(row["time"]),
            _optional(row["frame"]),
            error_var=float(row["error_var"]),
            compact=self._compact(place, h),
        )

    @cached_property
    def _compact_rows(self) -> np.ndarray:
        """Recordings of release 0.2.0 have none."""
        return self._whole("estimates/compact")

    def _whole(self, name: str) -> np.ndarray:
        return self.file[name][...] if name in self.file else np.zeros(0, TABLES[name].dtype)

    def _compact(self, place: int, h: np.ndarray) -> CompactCsi | None:
        rows = self._compact_rows
        k = bisect_left(rows["estimate"], place)
        if k == len(rows) or rows[k]["estimate"] != place:
            return None
        points = self._dataset("estimates/points")[
            k, : rows[k]["n_points"], : h.shape[1], : h.shape[2]
        ]
        compact = CompactCsi(points.astype(complex), int(rows[k]["fft_len"]))
        if np.allclose(bare := compact.expanded(len(h)), h, 1e-3, 1e-3 * np.abs(h).max()):
            return compact
        return compact._replace(whiteners=h @ np.linalg.pinv(bare))  # all that `h` has beside it

    def _read_settings(self, first: int, count: int) -> dict[str, Any]:
        settings = json.loads(self._part("schedules/settings", first, count).tobytes())
        if isinstance(weights := settings.get("weights"), dict):
            settings["weights"] = {int(user): weight for user, weight in weights.items()}
        return settings

    @cached_property
    def _load_rows(self) -> np.ndarray:
        """Recordings of releases 0.2.0 and 0.3.0 have none."""
        return self._whole("schedules/loads")

    def _load(self, place: int, users: list[int]) -> Load | None:
        rows = self._load_rows
        k = bisect_left(rows["schedule"], place)
        if k == len(rows) or rows[k]["schedule"] != place:
            return None
        _, stream_elements, unbeamed_elements, seconds, first = rows[k].item()
        demands = starmap(Demand, self._part("schedules/demands", first, len(users)).tolist())
        by_user = dict(zip(users, demands, strict=True))
        return Load(by_user, stream_elements, unbeamed_elements, seconds)

    def _scheduled(self, place: int, row: np.void) -> Scheduled:
        own = row["first_stream"], row["n_streams"]
        n_subcarriers, n_tx = row["n_subcarriers"], row["n_tx"]
        streams = self._part("schedules/streams", *own)
        beams, sinr = np.zeros((0, n_subcarriers, n_tx), np.complex64), np.zeros((0, n_subcarriers))
        if len(streams):
            beams = self._part("schedules/beams", *own)[:, :n_subcarriers, :n_tx]
            sinr = self._part("schedules/sinr", *own)[:, :n_subcarriers]
        schedule = Schedule(
            schedule_id=int(row["schedule_id"]),
            users=self._part("schedules/users", row["first_user"], row["n_users"]),
            stream_users=streams["user"],
            precoder=np.moveaxis(beams, 0, 2),
            stream_rates=streams["rate"],
            stream_sinr=sinr.T,
            frame=_optional(row["frame"]),
            for_frame=_optional(row["for_frame"]),
        )
        has_data = None
        if row["n_with_data"] != NONE:
            has_data = self._part(
                "schedules/users", row["first_with_data"], row["n_with_data"]
            ).tolist()
        settings = self._settings_at(row["first_setting"], row["n_settings"])
        return Scheduled(
            float(row["at"]), schedule, settings, has_data, self._load(place, has_data or [])
        )

    def schedules(self) -> Iterator[Scheduled]:
        """Each schedule in order, with the settings under which it was made."""
        return starmap(self._scheduled, enumerate(self._rows("schedules/index")))

    def entries(self) -> Iterator[Entry]:
        """As they happened. If the writer was killed, the last moments may lack some."""
        kinds: tuple[Iterator[tuple[int, Entry]], ...] = (
            (
                (row["order"], Taken(float(row["at"]), self.estimate(place, row)))
                for place, row in enumerate(self._rows("estimates/index"))
            ),
            (
                (row["order"], self._scheduled(place, row))
                for place, row in enumerate(self._rows("schedules/index"))
            ),
            (
                (order, Requested(at, Request(frame, _optional(oldest), data_at)))
                for order, at, frame, oldest, data_at in map(np.void.item, self._rows("requests"))
            ),
            (
                (order, Left(at, user))
                for order, at, user in map(np.void.item, self._rows("departures"))
            ),
        )
        return (entry for _, entry in heapq.merge(*kinds, key=lambda pair: pair[0]))
