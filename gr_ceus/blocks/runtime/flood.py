"""Tells a flood on a message input from a burst that will pass. Times are the host's seconds."""

from collections import Counter

from gr_ceus.settings import limits

_NOTABLE = 2048  # messages waiting
_PATIENCE = 0.5  # for which a queue may keep growing
_MEMORY = 1.0  # for which a flood that has paused still counts
_RATION, _RATION_PERIOD = 8, 0.01


class FloodGauge:
    """Watches one input's queue, which GNU Radio neither bounds nor leaves until it is empty."""

    def __init__(self) -> None:
        self._busy_since: float | None = None
        self._peak = self._surplus = 0
        self._last_overflow = self._period_start = self._surplus_since = -_MEMORY
        self._handed_out: Counter[int | None] = Counter()

    def is_flooded(self, waiting: int, now: float) -> bool:
        if waiting <= _NOTABLE:
            self.note_caught_up()
        elif self._busy_since is None:
            self._busy_since = now
        elif waiting > self._peak and now - self._busy_since > _PATIENCE:
            self._last_overflow = now
        self._peak = max(self._peak, waiting)
        return waiting > limits.MAX_WAITING_MESSAGES or now - self._last_overflow < _MEMORY

    def note_caught_up(self) -> None:
        self._busy_since, self._peak = None, 0

    def note_surplus(self, now: float) -> None:
        """A sound message found no room. Many such are a flood, even if the block keeps pace."""
        if now - self._surplus_since > _PATIENCE:
            self._surplus_since, self._surplus = now, 0
        self._surplus += 1
        if self._surplus > _NOTABLE:
            self._last_overflow = now

    def ration(self, user: int | None, wanted: int, now: float) -> int:
        """How many of one user's messages to handle, in a flood."""
        if now - self._period_start > _RATION_PERIOD:
            self._period_start = now
            self._handed_out.clear()
        granted = min(wanted, _RATION - self._handed_out[user])
        self._handed_out[user] += granted
        if granted < wanted:
            self._last_overflow = now
        return granted
