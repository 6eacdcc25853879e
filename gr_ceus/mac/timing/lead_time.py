"""The lead time in force: longer after a late burst, and then back to what the user set."""

import math
from enum import Enum, auto

from gr_ceus.mac.config import FramerConfig

_LONGEST = 2.0  # seconds. Bursts that are still late point to a wrong clock.
_QUIET, _STEP_EVERY = 0.5, 0.25  # seconds without a late burst before it shrinks, and between steps
_BLAME = 3.0  # seconds after a step, within which a late burst is taken for its result
_FIRST_BAN, _LONGEST_BAN = 2.0, 600.0  # seconds
_MOST_CUSHION, _CUSHION_KEPT = 0.24, 0.9  # of the lead time that was set, and of itself at a step


class _State(Enum):
    """Whether a step down is an experiment, which a late burst soon after it proves wrong."""

    STEADY = auto()  # it is not: the lead time only follows the cushion and the time to build
    RECOVERING = auto()  # it is: a late burst has lengthened the lead time, which is not back yet


class _Ban:
    """Keeps the lead time above one that has proved too short, for longer after each failure."""

    def __init__(self) -> None:
        self._too_short, self._until, self._length = 0.0, -math.inf, _FIRST_BAN

    def impose(self, too_short: float, now: float) -> None:
        self._too_short, self._until = too_short, now + self._length
        self._length = min(4 * self._length, _LONGEST_BAN)

    def forgive(self) -> None:
        self._length = _FIRST_BAN

    def floor(self, now: float) -> float:
        """Zero while nothing is banned."""
        return 1.25 * self._too_short if now < self._until else 0.0


class LeadTime:
    """Changes `config.lead_time`. All times are seconds on the radio's clock.

    Each step gives up half of what was added, and no more than half of the least slack measured
    since the last. If that makes a burst late, it stays a quarter above that lead time for a while,
    four times as long after each such failure. It also grows if bursts take too long to make.
    One that a busy host has merely held up adds what it lacked to a small cushion, which fades.
    """

    def __init__(self, config: FramerConfig) -> None:
        self._config, self.wanted = config, config.lead_time
        self.build_time = 0.0
        """How long a burst usually takes to make."""
        self.forget_times()

    def forget_times(self) -> None:
        self._state, self._ban = _State.STEADY, _Ban()
        self._deaf_until = self._step_at = self._experiment_at = -math.inf
        self._least_slack, self._cushion = math.inf, 0.0

    @property
    def without_cushion(self) -> float:
        lead_time = self._config.lead_time
        return max(lead_time - self._cushion, min(lead_time, self.wanted))

    def note_late(self, at: float, now: float, busy_until: float) -> bool:
        """Samples reached the radio late, `at` its time. Lengthen the lead time, and say if so.

        Not twice for bursts that were already on their way, and not if bursts are untimed.
        """
        lead_time = self._config.lead_time
        if at < self._deaf_until or not 0 < lead_time < _LONGEST:
            return False
        if now - self._experiment_at < _BLAME + lead_time:
            self._ban.impose(lead_time, now)
        self._config.lead_time = min(1.5 * lead_time + 1e-3, _LONGEST)
        self._deaf_until = max(now + self._config.lead_time, busy_until)
        self._step_at, self._experiment_at = self._deaf_until + _QUIET, -math.inf
        self._state = _State.RECOVERING
        return True

    def note_built(self, took: float, now: float, slack: float, margin: float) -> None:
        """A burst `took` so long to make, and has `slack` left. It should have had `margin`."""
        lead_time = self._config.lead_time
        self.build_time += 0.05 * (min(took, 2 * lead_time) - self.build_time)
        self._least_slack = min(self._least_slack, slack)
        needed = self.build_time + 1.5 * margin
        if slack < margin:
            self._cushion = min(self._cushion + margin - slack, _MOST_CUSHION * self.wanted)
            longer = max(min(needed, 1.1 * lead_time), self.wanted + self._cushion)
            self._config.lead_time = max(min(longer, _LONGEST), lead_time)
        if now >= self._step_at:
            self._step_down(now, needed)

    def _step_down(self, now: float, needed: float) -> None:
        lead_time, slack = self._config.lead_time, max(self._least_slack, 0.0)
        self._step_at, self._least_slack = now + _STEP_EVERY + lead_time, math.inf
        self._cushion = _CUSHION_KEPT * self._cushion if self._cushion > 0.02 * self.wanted else 0.0
        floor = max(self.wanted + self._cushion, needed, self._ban.floor(now))
        excess = lead_time - floor
        if excess <= 0 or not slack:
            if self._state is _State.STEADY and now - self._experiment_at > _BLAME:
                self._ban.forgive()
            return
        step = min(excess if excess < 0.1 * floor else excess / 2, slack / 2)
        self._config.lead_time = max(lead_time - step, floor)
        if self._state is _State.RECOVERING:
            self._experiment_at = now
            if step >= excess and not self._ban.floor(now):
                self._state = _State.STEADY
