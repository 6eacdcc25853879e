"""A recording's estimates, sounding by sounding, on one clock."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gr_ceus.channels.formats.recording import soundings_of
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.phy.grid import FRAME_NUMBERS
from gr_ceus.recording import Recording
from gr_ceus.recording.layout import NONE

_UNFINISHED = 8  # soundings, at most


class Sounding(NamedTuple):
    seconds: float
    frame: int  # it does not wrap
    estimates: list[Estimate]


def _own_steps(index: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The seconds from each sounding to the next, on the clock of a user who answered both."""
    order = np.lexsort((numbers, index["user"]))
    users, counts, times = index["user"][order], numbers[order], index["time"][order]
    adjacent = (np.diff(users) == 0) & (np.diff(counts) == 1) & (np.diff(times) > 0)
    steps = np.full(numbers.max(), np.nan)
    steps[counts[:-1][adjacent]] = np.diff(times)[adjacent]
    return steps


class Soundings:
    """`on_station_clock` disregards the users' own times, which a simulated link does not keep."""

    def __init__(self, recording: Recording, on_station_clock: bool) -> None:
        self._recording = recording
        self._index = index = recording.file["estimates/index"][...]
        numbers = soundings_of(index)
        counts = np.bincount(numbers)
        last = len(counts) - 1
        while last and counts[last] < counts[last - 1] and last > len(counts) - _UNFINISHED:
            last -= 1  # the recording was cut off while its answers were coming in
        self._places = np.argsort(numbers, kind="stable")
        self._starts = np.searchsorted(numbers[self._places], np.arange(last + 2))
        firsts = index[self._places[self._starts[:-1]]]
        framed = (firsts["frame"] != NONE).all()
        steps = np.diff(firsts["at"]).clip(0)
        if not (on_station_clock and framed):
            own = _own_steps(index, numbers)[:last]
            steps = np.where(np.isnan(own), steps, own)
        self.seconds = np.r_[0, np.cumsum(steps)]
        self.period = float(np.median(steps)) if len(steps) else 0.0
        if framed:
            frames = np.diff(firsts["frame"]) % FRAME_NUMBERS
            frames[frames > FRAME_NUMBERS // 2] = 1  # out of order, or counted anew
        else:
            frames = np.round(steps / (self.period or np.inf)).clip(1, FRAME_NUMBERS // 2)
        self._frames = np.r_[0, np.cumsum(frames.clip(1))].astype(int)

    def __len__(self) -> int:
        return len(self.seconds)

    def __iter__(self) -> Iterator[Sounding]:
        for k, frame in enumerate(self._frames.tolist()):
            places = self._places[self._starts[k] : self._starts[k + 1]]
            stored = (self._recording.estimate(place, self._index[place]) for place in places)
            estimates = [replace(each, frame=frame % FRAME_NUMBERS, time=None) for each in stored]
            yield Sounding(float(self.seconds[k]), frame, estimates)
