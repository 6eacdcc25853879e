"""A USRP's rules: the air runs at the sample rate by the wall clock, whatever is sent."""

from collections import deque
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gr_ceus.host.throttled import Throttled
from gr_ceus.messages.samples import Tag
from gr_ceus.settings import limits
from gr_ceus.sim.air.broadcast import Broadcast
from gr_ceus.sim.air.bursts import BurstFinder, TaggedBurst, tags_within

_QUEUE_SECONDS = 0.5  # of samples taken in advance; then the transmitter has to wait
_LONGEST_LEAD = 60  # seconds; a time further off is on some other clock
_NOTED_BACKLOG = 0.1  # seconds
_LONGEST_BACKLOG = 0.5
_OBJECT_BYTES = 512  # about what a queued piece or tag takes beside its contents


class _Queued(NamedTuple):
    start: int
    samples: np.ndarray
    tags: list[Tag]

    @property
    def end(self) -> int:
        return self.start + len(self.samples)

    @property
    def size(self) -> int:
        tags = sum(_OBJECT_BYTES + len(tag.body) for tag in self.tags)
        return _OBJECT_BYTES + self.samples.nbytes + tags


class RealTime:
    """Queues what `play` is given, and puts it on the air as `advance` is told the time.

    Times are seconds on the clock of `tx_time`, and the air's first sample is at `start`.
    """

    def __init__(
        self, broadcast: Broadcast, *, start: float, warn: Callable[[str], object]
    ) -> None:
        self._broadcast, self._air = broadcast, broadcast.air
        # A flood of late bursts must not hide that the host is too slow.
        self._warn, self._warn_of_host = Throttled(warn), Throttled(warn)
        self._finder = BurstFinder(self._warn)
        self._rate = self._air.options.sample_rate
        self._epoch = round(Fraction(start) * Fraction(self._rate))
        self._queue: deque[_Queued] = deque()
        self._queued_bytes = 0
        self._room = min(_QUEUE_SECONDS * self._rate * 8 * self._air.n_tx, limits.MAX_SOCKET_BYTES)
        self._queue_end = 0
        self._quiet_until = 0  # whatever comes next arrived after this sample's time
        self._unfinished: TaggedBurst | None = None
        self._behind = False
        self._counts = dict.fromkeys(("bursts", "late", "early", "underflows", "skipped"), 0)

    @property
    def has_room(self) -> bool:
        return self._queued_bytes < self._room

    def counts(self) -> dict[str, int]:
        overflowed = sum(outlet.overflowed for outlet in self._broadcast.users)
        return {**self._counts, "overflowed": overflowed, "clock": self._air.clock}

    def summary(self) -> str:
        return (
            "{bursts:,} bursts: {late:,} late, {early:,} too early, {underflows:,} underflowed; "
            "{clock:,} samples: {skipped:,} skipped by a slow host, "
            "{overflowed:,} lost by slow users"
        ).format(**self.counts())

    def _sample_at(self, seconds: float | Fraction) -> Fraction:
        return Fraction(seconds) * Fraction(self._rate) - self._epoch

    def _milliseconds(self, samples: int) -> str:
        return f"{1000 * samples / self._rate:,.1f} ms"

    def play(self, samples: np.ndarray, tags: list[Tag]) -> None:
        for piece in self._finder.pieces(samples, tags):
            burst = piece.burst
            start = max(self._queue_end, self._quiet_until, self._air.clock)
            self._counts["bursts"] += piece.first
            if burst and piece.first and burst.time is not None:
                start = self._start_of(burst.time)
                burst.dropped = not self._admit(start)
            if burst and burst.dropped:
                continue
            if piece.first:
                self._unfinished = burst
            if piece.last:
                if piece.cut_short and self._unfinished:
                    self._counts["underflows"] += 1
                self._unfinished = None
            if len(piece.samples):
                is_most = 2 * len(piece.samples) > len(samples)  # or it would hold far more
                kept = piece.samples if is_most else piece.samples.copy()
                queued = _Queued(start, kept, piece.tags)
                self._queue.append(queued)
                self._queue_end = queued.end
                self._queued_bytes += queued.size

    def _start_of(self, time: Fraction) -> int:
        exact = self._sample_at(time)
        # Rounding must not part two bursts that are back to back, nor make them overlap.
        return self._queue_end if abs(exact - self._queue_end) < 1 else round(exact)

    def _admit(self, start: int) -> bool:
        """Whether a burst may start there. If not, it is counted and reported."""
        now, clock = self._quiet_until, self._air.clock
        lead = (start - max(now, clock)) / self._rate
        if abs(lead) > _LONGEST_LEAD:
            self._counts["late" if lead < 0 else "early"] += 1
            self._warn(
                f"dropped a burst whose tx_time is {abs(lead):,.0f} s in the "
                f"{'past' if lead < 0 else 'future'}; it must be on the clock of time.time()"
            )
        elif start < now:
            self._counts["late"] += 1
            self._warn(
                f"dropped a late burst: it came {self._milliseconds(now - start)} after its "
                "tx_time; raise the transmitter's lead time"
            )
        elif clock <= start < self._queue_end:
            self._counts["late"] += 1
            self._warn(
                f"dropped a late burst: it starts {self._milliseconds(self._queue_end - start)} "
                "before the end of what was sent earlier; send bursts in order, without overlap"
            )
        elif start < clock:
            self._warn_of_host("dropped a burst that was read too late: the host cannot keep up")
        else:
            return True
        return False

    def note_quiet(self, seconds: float) -> None:
        """All that arrived before this time has been given to `play`.

        Lateness is judged by it, so a simulator that was busy or asleep blames no transmitter.
        """
        self._quiet_until = max(self._quiet_until, int(self._sample_at(seconds)))
        if self._unfinished and self._queue_end < self._quiet_until:
            self._unfinished = None
            self._counts["underflows"] += 1
            self._warn(
                "underflow: a burst ran out of samples before its end, and the rest goes out "
                "late; raise the transmitter's lead time, or lower the sample rate"
            )

    def advance(self, seconds: float) -> bool:
        """Carry the air one slice towards this time, and say whether it is still behind."""
        due = int(self._sample_at(seconds))
        self._mind_backlog(due - self._air.clock)
        start = self._air.clock
        end = min(due, start + self._broadcast.slice)
        if end <= start:
            return False
        samples, tags, filled = np.empty((end - start, self._air.n_tx), np.complex64), [], 0
        while self._queue and (head := self._queue[0]).start < end:
            first, last = max(head.start, start), min(head.end, end)
            if first < last:
                samples[filled : first - start], filled = 0, last - start
                samples[first - start : filled] = head.samples[
                    first - head.start : last - head.start
                ]
                tags += tags_within(head.tags, start - head.start, end - head.start)
            if head.end > end:
                break
            self._queued_bytes -= self._queue.popleft().size
        samples[filled:] = 0
        self._broadcast.play(samples, tags)
        return end < due

    def _mind_backlog(self, backlog: int) -> None:
        cure = "lower --sample-rate, --users or --taps"
        if backlog > _LONGEST_BACKLOG * self._rate:
            self._air.skip(backlog)
            self._counts["skipped"] += backlog
            self._warn_of_host(
                f"the host cannot keep up: skipped {self._milliseconds(backlog)} of air; {cure}"
            )
        elif backlog > _NOTED_BACKLOG * self._rate and not self._behind:
            self._behind = True
            self._warn_of_host(
                f"the host cannot keep up: {self._milliseconds(backlog)} behind the clock; {cure}"
            )
        elif backlog < _NOTED_BACKLOG * self._rate / 2:
            self._behind = False
