"""Which frame goes when."""

import math
from collections import deque
from typing import NamedTuple

from gr_ceus.mac.config import MAX_IN_FLIGHT, FramerConfig
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.mac.timing.lead_time import LeadTime
from gr_ceus.phy.grid import FRAME_NUMBERS, FrameFormat

_LEAST_LEAD = 0.25  # of the lead time. With less left, a burst could reach the radio late.
_ENOUGH_FRAMES = 3  # are always enough. A lead time may be longer than the buffers can hold.
_DISCARDING_PACE = 1.01  # of a burst's length. With packets of 364 samples it is 1.0055.


class LateSchedule(ValueError):
    """It answers a sounding or a request that has been given up."""


class Slot(NamedTuple):
    """One frame's place in a burst."""

    frame: int  # it does not wrap
    first_symbol: int
    schedule: Schedule | None  # None for a null data packet
    sounding: bool  # whether users are to answer it
    unbeamed_symbols: int = 0  # the framer adds them


class Burst(NamedTuple):
    """Frames that go on the air in one piece, with the silence around them."""

    start_ns: int | None  # None if it is not timed
    n_symbols: int
    slots: list[Slot]
    after_timeout: bool


class _Handed(NamedTuple):
    """A burst that has gone to the radio."""

    last_frame: int
    end_ns: int
    length_ns: int


class Pacer:
    """What rounds and the pipeline share. Times are seconds on the caller's clock."""

    def __init__(self, layout: FrameFormat, timing: FramerConfig) -> None:
        self.layout, self.timing = layout, timing
        self.asks = False
        self.schedules = 0
        self.next_frame = 0
        self.answered = -1
        """The newest sounding that anyone has answered."""
        self.request: Request | None = None
        """The request that awaits its schedule."""
        self._schedule: Schedule | None = None
        self.lead = LeadTime(timing)
        self._free_ns = 0  # when the air is free again
        self._give_up_at: float | None = None  # on an answer
        self._handed: deque[_Handed] = deque(maxlen=MAX_IN_FLIGHT)
        self._clear_at: dict[str, float] = {}  # by kind of fault: when the radio is past the last

    @property
    def window(self) -> int:
        """How many frames may be sent before the first of them is heard of."""
        raise NotImplementedError

    def offer(self, schedule: Schedule) -> None:
        raise NotImplementedError

    def poll(self, now: float) -> Burst | None:
        """The burst to build now, if any."""
        raise NotImplementedError

    def deadline(self) -> float | None:
        """When to poll again, if nothing is offered first."""
        return None if self.is_finished else self._give_up_at

    def may_ask(self, now: float) -> bool:
        """Whether a poll would make a request."""
        return False

    @property
    def is_resting(self) -> bool:
        """Whether no message could make anything due before the `deadline`."""
        return False

    def restart(self, asks: bool) -> None:
        """What was on its way to the air is gone, so no answer to it will come.

        `asks` says whether a scheduler hears requests. If not, the newest schedule serves.
        """
        self.asks = asks
        self._write_off_soundings()

    def _write_off_soundings(self) -> None:
        self._give_up_at = None

    def forget_times(self) -> None:
        """The clock has been set back, or replaced."""
        self._free_ns = 0
        self._handed.clear()
        self._clear_at.clear()
        self.lead.forget_times()
        self._write_off_soundings()

    def expire(self) -> None:
        """Stop waiting for an answer."""
        if self._give_up_at is not None:
            self._give_up_at = -math.inf

    def note_late(self, at: float, now: float) -> bool:
        """As `LeadTime.note_late`. The soundings on their way will not be answered."""
        if lengthened := self.lead.note_late(at, now, self._free_ns / 1e9):
            self._write_off_soundings()
        return lengthened

    def let_the_radio_catch_up(self, fault: str, at: float, now: float) -> None:
        """Leave the air empty until the radio has discarded all that the `fault` has made late.

        A networked USRP discards a late burst no faster than it would send it. So the next one is
        late too, and without a gap, all the rest.
        """
        if not self.timing.lead_time or at < self._clear_at.get(fault, -math.inf):
            return
        # The radio does not say which burst was late, but one that was answered was not.
        answered = self.answered if self.timing.sounding else self.next_frame
        recent = list(self._handed)[-self.window :]
        lengths = [x.length_ns for x in recent if x.last_frame > answered or x.end_ns > at * 1e9]
        begins = now if fault == "underflows" else at  # the rest of that burst was not there yet
        self._resume_at(round(begins * 1e9 + _DISCARDING_PACE * sum(lengths)))
        self._clear_at[fault] = self._free_ns / 1e9
        self._write_off_soundings()

    def _resume_at(self, start_ns: int) -> None:
        self._free_ns = max(self._free_ns, start_ns)

    @property
    def margin(self) -> float:
        """The least time that a burst must have left when it is handed to the radio."""
        frame_time = self.layout.frame_len / self.timing.sample_rate
        return min(_LEAST_LEAD * self.lead.without_cushion, _ENOUGH_FRAMES * frame_time)

    def hand_over(self, burst: Burst, took: float, now: float) -> Burst:
        """The newest burst is ready. If it is about to be late, it is postponed, and not lost."""
        if burst.start_ns is None:
            return burst
        slack, margin = burst.start_ns / 1e9 - now, self.margin
        self.lead.note_built(took, now, slack, margin)
        if slack >= margin:
            return burst
        delay = margin - slack
        self._free_ns += round(delay * 1e9)
        if self._give_up_at is not None:
            self._give_up_at += delay
        return burst._replace(start_ns=burst.start_ns + round(delay * 1e9))

    @property
    def is_finished(self) -> bool:
        return 0 < self.timing.max_schedules <= self.schedules

    @property
    def has_time_to_retransmit(self) -> bool:
        """False for the last schedules before `max_schedules`."""
        return not 0 < self.timing.max_schedules <= self.schedules + self._schedules_in_flight

    @property
    def _schedules_in_flight(self) -> int:
        return 0

    def busy_until(self, now: float) -> float:
        return max(now, self._free_ns / 1e9)

    def unwrapped(self, frame: int) -> int:
        """The latest frame that had this number on the air."""
        return self.next_frame - 1 - (self.next_frame - 1 - frame) % FRAME_NUMBERS

    def _nanoseconds(self, n_symbols: int) -> int:
        """Of a burst, and the gap after it."""
        n_samples = n_symbols * self.layout.symbol_len + self.layout.gap_len
        return round(n_samples * 1e9 / self.timing.sample_rate)

    def _earliest_ns(self, now: float) -> int:
        return max(round((now + self.timing.lead_time) * 1e9), self._free_ns)

    def _send(
        self, now: float, start_ns: int, n_symbols: int, slots: list[Slot], late: bool
    ) -> Burst:
        self.next_frame = slots[-1].frame + 1
        if not self.timing.lead_time:
            start_ns = round(now * 1e9)
        end_ns = start_ns + self._nanoseconds(n_symbols)
        self._handed.append(_Handed(slots[-1].frame, end_ns, end_ns - start_ns))
        self._free_ns = end_ns if self.timing.lead_time else 0
        self._give_up_at = end_ns / 1e9 + self.timing.timeout if self.timing.sounding else None
        return Burst(start_ns if self.timing.lead_time else None, n_symbols, slots, late)
