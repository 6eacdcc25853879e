"""How much of the air the frames fill, and how old the estimates behind them are."""

from collections import OrderedDict
from collections.abc import Collection
from statistics import fmean

from gr_ceus.mac.timing.pacer import Slot
from gr_ceus.phy.grid import FRAME_NUMBERS, FrameFormat

_REMEMBERED_SOUNDINGS = 1024
_SMOOTHING = 0.1


class AirUse:
    """Follows the timed bursts as they go to the radio. Times are seconds on the radio's clock."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        self.filled_us = self.passed_us = 0.0
        """Microseconds of air: those that bursts took, and all since the first burst."""
        self.estimate_age: float | None = None
        """From the served users' newest soundings to the middle of their data, of late."""
        self._end: float | None = None
        self._soundings: OrderedDict[int, float] = OrderedDict()

    def note_burst(self, start: float, n_symbols: int, sample_rate: float) -> None:
        length = (n_symbols * self._layout.symbol_len + self._layout.gap_len) / sample_rate
        idle = 0.0 if self._end is None else max(start - self._end, 0.0)
        self.filled_us += 1e6 * length
        self.passed_us += 1e6 * (idle + length)
        self._end = start + length

    def note_frame(
        self, slot: Slot, burst_start: float, sample_rate: float, rests_on: Collection[int]
    ) -> None:
        """`rests_on` are the soundings behind its schedule, as numbered on the air."""
        layout = self._layout
        start = burst_start + slot.first_symbol * layout.symbol_len / sample_rate
        if sounded := [self._soundings[each] for each in rests_on if each in self._soundings]:
            age = start - fmean(sounded) + layout.data_at * layout.frame_len / sample_rate
            usual = age if self.estimate_age is None else self.estimate_age
            self.estimate_age = usual + _SMOOTHING * (age - usual)
        if slot.sounding:
            self._soundings[slot.frame % FRAME_NUMBERS] = start
            if len(self._soundings) > _REMEMBERED_SOUNDINGS:
                self._soundings.popitem(last=False)

    def status(self) -> dict[str, float | None]:
        air = {"air_filled_us": round(self.filled_us), "air_passed_us": round(self.passed_us)}
        return {**air, "estimate_age": self.estimate_age}
