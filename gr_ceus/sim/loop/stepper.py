"""The clock of a closed loop: air time alone, so that the host's speed changes only the wait."""

import heapq
import math
from collections.abc import Callable
from itertools import count


class Stepper:
    """Moves from one event to the next. Times are seconds."""

    def __init__(self) -> None:
        self.now = 0.0
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()

    def at(self, time: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._events, (time, next(self._order), action))

    def do_what_is_due(self) -> None:
        self._do_until(self.now)

    def do_the_rest(self) -> None:
        self._do_until(math.inf)

    def _do_until(self, time: float) -> None:
        while self._events and self._events[0][0] <= time:
            heapq.heappop(self._events)[2]()

    def move_on(self, deadline: float | None) -> None:
        """To the next event, or to `deadline` if that comes first."""
        next_event = self._events[0][0] if self._events else math.inf
        self.now = max(self.now, min(next_event, math.inf if deadline is None else deadline))
