"""The estimates in a gr-ceus recording, as one array."""

import logging
from collections.abc import Iterable
from itertools import islice

import h5py
import numpy as np

from gr_ceus.channels.formats.datasets import loaded
from gr_ceus.channels.formats.variables import COMPLEX, Contents, Variable
from gr_ceus.settings import limits

FORMAT, FORMAT_VERSION = "gr-ceus recording", 1
_OPEN_SOUNDINGS = 1024  # how many soundings late an answer may be

log = logging.getLogger(__name__)


def is_recording(file: h5py.File) -> bool:
    mark = file.attrs.get("format")
    if not isinstance(mark, bytes) or mark.decode("latin-1") != FORMAT:
        return False
    if (version := file.attrs.get("format_version")) != FORMAT_VERSION:
        raise ValueError(
            f"it is a recording of format version {version}, "
            f"and this gr-ceus reads version {FORMAT_VERSION}"
        )
    return True


def _sounding_numbers(answers: Iterable[tuple[int, int]]) -> Iterable[int]:
    recent: dict[int, tuple[int, set[int]]] = {}
    count = 0
    for user, frame in answers:
        if frame not in recent or user in recent[frame][1]:
            recent.pop(frame, None)
            recent[frame] = count, set()
            count += 1
            if len(recent) > _OPEN_SOUNDINGS:
                del recent[next(iter(recent))]
        recent[frame][1].add(user)
        yield recent[frame][0]


def soundings_of(index: np.ndarray) -> np.ndarray:
    """The sounding of each estimate, counted from 0.

    Estimates of one frame share a sounding. Without frames, one ends when a user speaks again.
    """
    return np.fromiter(_sounding_numbers(zip(index["user"], index["frame"], strict=True)), int)


def read_recording(file: h5py.File) -> Contents:
    """Each estimate over its own noise, so that users keep their relative SNR."""
    index = loaded(file["estimates/index"])
    if not len(index):
        raise ValueError("it is a recording with no estimates")
    sizes, counts = np.unique(index[["n_subcarriers", "n_tx"]], return_counts=True)
    n_subcarriers, n_tx = sizes[counts.argmax()].tolist()
    rows = np.flatnonzero((index["n_subcarriers"] == n_subcarriers) & (index["n_tx"] == n_tx))
    if len(rows) < len(index):
        log.warning("leaving out %d estimates of an unusual shape", len(index) - len(rows))
    index = index[rows]
    times, (ids, users) = soundings_of(index), np.unique(index["user"], return_inverse=True)
    if ids[-1] != len(ids) - 1:
        log.info("counting the recording's users from 0; their ids are %.200s", ids.tolist())
    each = len(ids), n_subcarriers, int(index["n_rx"].max()), n_tx
    n_times = int(times.max()) + 1
    # A quarter of the limit, as a long recording is the rule and its users make copies.
    step = -(-n_times // max(limits.MAX_FILE_VALUES // 4 // int(np.prod(each)), 1))
    if step > 1:
        log.info("taking one in %d of the recording's %d soundings", step, n_times)
    shape = (-(-n_times // step), *each)

    def load() -> np.ndarray:
        h, stored = np.full(shape, np.nan, complex), file["estimates/h"]
        wanted = iter(np.flatnonzero(times % step == 0))
        while block := list(islice(wanted, 256)):
            values = stored[rows[block], :n_subcarriers, : each[2], :n_tx]
            noise = np.sqrt(index["noise_var"][block])[:, None, None, None]
            h[times[block] // step, users[block]] = values / noise
        return h

    arrivals = index["at"][np.unique(times, return_index=True)[1]]
    period = float(np.median(np.diff(arrivals))) if n_times > 1 else 0.0
    return Contents(
        {"estimates": Variable(shape, COMPLEX, load)},
        axes="time,user,subcarrier,rx,tx",
        time_step=step * period if period > 0 else None,
    )
