"""The pace of rounds."""

from gr_ceus.mac.scheduler.schedule import Schedule
from gr_ceus.mac.timing.pacer import Burst, LateSchedule, Pacer, Slot
from gr_ceus.phy.grid import FRAME_NUMBERS


class InRounds(Pacer):
    """One sounding in flight. Each schedule yields a burst of data that ends with the next one."""

    @property
    def window(self) -> int:
        return 2 * (self.timing.data_frames + 1)

    def offer(self, schedule: Schedule) -> None:
        newest = self.next_frame - 1
        if self.timing.sounding and schedule.frame not in (None, newest % FRAME_NUMBERS):
            raise LateSchedule(
                "it answers an earlier sounding; unless a burst was late, raise timeout"
            )
        self._schedule, self.answered = schedule, newest

    def poll(self, now: float) -> Burst | None:
        timing, layout = self.timing, self.layout
        if self.is_finished:
            return None
        must_sound = timing.sounding and self._give_up_at is None
        overdue = self._give_up_at is not None and now >= self._give_up_at
        schedule = None if must_sound else self._schedule
        if not (schedule or must_sound or overdue):
            return None
        if schedule:
            self._schedule = None
            self.schedules += 1
        slots: list[Slot] = []
        symbol = layout.burst_lead_in
        for each in [schedule] * timing.data_frames * bool(schedule) + [None] * timing.sounding:
            slots.append(Slot(self.next_frame + len(slots), symbol, each, sounding=not each))
            symbol += layout.frame_symbols if each else layout.ndp_symbols
        n_symbols = symbol + layout.burst_tail
        return self._send(now, self._earliest_ns(now), n_symbols, slots, overdue and not schedule)
