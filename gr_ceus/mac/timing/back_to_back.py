"""The pace of the pipeline."""

import math
from collections import deque

from gr_ceus.mac.config import MAX_IN_FLIGHT, FramerConfig
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.mac.timing.pacer import Burst, LateSchedule, Pacer, Slot
from gr_ceus.phy.grid import FRAME_NUMBERS, FrameFormat

_SPARE_FRAMES = 6  # in flight beyond twice the lead time: for the feedback's way back


class BackToBack(Pacer):
    """Every frame is a burst of its own, with a sounding and a fresh schedule.

    A frame is built no earlier than the lead time before its place on the air, and no more than
    `window` frames past the newest sounding that anyone has answered.
    """

    def __init__(self, layout: FrameFormat, timing: FramerConfig) -> None:
        super().__init__(layout, timing)
        self._sent: deque[int] = deque(maxlen=MAX_IN_FLIGHT)
        self._held_up = True  # by the window, since the last frame
        self._withdrawn: int | None = None  # the frame of a request that was taken back
        self._fresh = False  # the schedule has not been used

    @property
    def window(self) -> int:
        lead_frames = math.ceil(self.timing.lead_time * 1e9 / self._period_ns)
        spare = _SPARE_FRAMES // self.layout.bundle  # lean frames are long
        return self.timing.in_flight or min(2 * lead_frames + spare, MAX_IN_FLIGHT)

    @property
    def _schedules_in_flight(self) -> int:
        return self.next_frame - self.answered

    @property
    def _period_ns(self) -> int:
        return self._nanoseconds(self.layout.frame_symbols)

    @property
    def _oldest(self) -> int | None:
        """The sounding that must be answered, or a later one, before the next frame may go."""
        is_full = self.timing.sounding and len(self._sent) >= self.window
        return self._sent[-self.window] if is_full else None

    @property
    def _build_at(self) -> float:
        return self._free_ns / 1e9 - self.timing.lead_time

    def offer(self, schedule: Schedule) -> None:
        asked = self.request.frame % FRAME_NUMBERS if self.request else None
        if schedule.for_frame not in (None, asked):
            if schedule.for_frame == self._withdrawn:
                return  # that frame was asked for twice
            raise LateSchedule("its frame has gone without it, after a timeout")
        if schedule.frame is not None:
            self.answered = max(self.answered, self.unwrapped(schedule.frame))
        elif schedule.for_frame is None:  # its estimates came from elsewhere
            self.answered = self.next_frame - 1
        if schedule.for_frame is not None or not self.asks:
            self._schedule, self._fresh = schedule, True

    def deadline(self) -> float | None:
        is_waiting = self.request is not None or (not self.asks and not self._may_go())
        return super().deadline() if is_waiting or self.is_finished else self._build_at

    def restart(self, asks: bool) -> None:
        self._withdraw()
        super().restart(asks)
        self._held_up, self._fresh = True, False

    def _write_off_soundings(self) -> None:
        self._sent.clear()
        if self.request and self.request.oldest is not None and not self._fresh:
            self._withdraw()  # its schedule is being held back for them

    def _withdraw(self) -> None:
        if self.request:
            self._withdrawn, self.request = self.request.frame % FRAME_NUMBERS, None

    def may_ask(self, now: float) -> bool:
        return self.is_resting and not self.is_finished and now >= self._build_at

    @property
    def is_resting(self) -> bool:
        return self.asks and not self.request

    def _may_go(self) -> bool:
        if self.asks:
            return self._fresh
        if not self.timing.sounding:
            return self._schedule is not None
        return self._oldest is None or self.answered >= self._oldest

    def poll(self, now: float) -> Burst | None:
        if self.is_finished or now < self._build_at:
            return None
        if self.may_ask(now):
            self._skip_missed_frames(now)
            self.request = Request(self.next_frame, self._oldest, self.layout.data_at)
            self._give_up_at = max(self._give_up_at or now, now + self.timing.timeout)
        overdue = self._give_up_at is not None and now >= self._give_up_at
        if not (self._may_go() or overdue):
            self._held_up |= not self.asks
            return None
        schedule = self._schedule if self._may_go() else None
        if not self.asks:
            self._skip_missed_frames(now)
        elif self._oldest is not None and self.answered < self._oldest + 2:
            self._held_up = True
        return self._send_frame(now, schedule, overdue and not schedule)

    def _is_missed(self, now: float, work: float = 0.0) -> bool:
        """Whether the next frame would be late, if it still takes `work` seconds to make."""
        return self._free_ns / 1e9 - now < max(min(work, self.timing.lead_time * 0.7), self.margin)

    def _skip_missed_frames(self, now: float) -> None:
        """Number frames by their place on the air, so that estimates keep their true age.

        Not while the answers set the pace: then it is most likely a simulator, whose time stands
        still between bursts.
        """
        if (
            self.timing.lead_time
            and self._is_missed(now, self.lead.build_time)
            and not self._held_up
        ):
            # A long lead time is made up again by building ahead, and not by leaving air empty.
            resume = now + min(self.timing.lead_time, 4 * self.margin)
            self._resume_at(round(resume * 1e9))
        self._held_up = False

    def _resume_at(self, start_ns: int) -> None:
        """It skips whole frames, and their numbers."""
        if (skipped := -(-(start_ns - self._free_ns) // self._period_ns)) > 0:
            self._free_ns += skipped * self._period_ns
            self.next_frame += min(skipped, MAX_IN_FLIGHT)
            self._withdraw()
            self._fresh &= not self.asks

    def _send_frame(self, now: float, schedule: Schedule | None, late: bool) -> Burst:
        if schedule and not (len(schedule.stream_users) or schedule.unbeamed_sinr):
            schedule = None
        self.schedules += bool(schedule and self._fresh)
        self._fresh, self.request = False, None
        self._sent.append(self.next_frame)
        slot = Slot(self.next_frame, 0, schedule, self.timing.sounding)
        # One that is only short of time keeps its place, and `hand_over` postpones it a little.
        starts_anew = self._is_missed(now) and (self._held_up or self._free_ns <= now * 1e9)
        start_ns = self._earliest_ns(now) if starts_anew else self._free_ns
        n_symbols = self.layout.frame_symbols + self.layout.burst_tail * self.is_finished
        return self._send(now, start_ns, n_symbols, [slot], late)
