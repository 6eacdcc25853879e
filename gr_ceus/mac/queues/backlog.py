"""What a framer tells of its queues: to sources, and to a scheduler."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

FULL = 1e15  # bits, which stand for a queue that never runs dry
SMALLEST_COST = 64  # bytes, for which even an empty payload counts


class Demand(NamedTuple):
    """What one user has to send. The defaults are those of a queue that never runs dry."""

    bits: float = FULL
    short_bits: float = 0.0  # those among them that suit the unbeamed part
    is_urgent: bool = False  # some have a priority
    efficiency: float = 0.75  # payload bits that its streams have carried, for each one planned
    queued_bytes: float = FULL / 8  # what is really there, also when `bits` say that more will come
    oldest_age: float = 0.0  # seconds


class Load(NamedTuple):
    """Each user's demand, and what one schedule can carry."""

    demands: Mapping[int, Demand]  # without the users who have nothing
    stream_elements: int = 1
    unbeamed_elements: int = 0
    seconds: float = 0.0  # of air; 0 if that is not known

    @property
    def is_saturated(self) -> bool:
        """Whether all have full queues."""
        return min(self.demands.values(), default=Demand()).bits >= FULL


class Backlog(NamedTuple):
    """Counts of payloads by user, without the zeros."""

    queued: Mapping[int, int]
    sent: Mapping[int, int]  # all that have left the queue
    queue_length: int
    ready: Collection[int] | None = None  # who has anything to send, if not just those in `queued`
    session: int | None = None  # the base station's, for a scheduler that is a block of its own
    load: Load | None = None  # for such a scheduler too
    queue_bytes: int = 0  # a queue that holds less has room beyond its length
    plain: Mapping[int, tuple[int, int]] | None = None  # sent and queued without priority or flow
    covers: Collection[int] | None = None  # the users that it speaks of, if not all
    is_crowded: bool = False  # a user who was never served may have room for only one payload
    air_time: float | None = None  # seconds of samples so far, if bursts are not timed

    @property
    def has_data(self) -> Collection[int]:
        """The users who have anything to send."""
        return self.queued.keys() if self.ready is None else self.ready

    def plain_counts(self, user: int) -> tuple[int, int] | None:
        """The user's payloads without a priority or a flow: sent, and queued. None if not known."""
        if self.covers is not None and user not in self.covers:
            return None
        counts = self.sent.get(user, 0), self.queued.get(user, 0)
        return self.plain.get(user, counts) if self.plain else counts

    def capacity(self, payload_bytes: int) -> int:
        """How many payloads of this size one flow's queue holds."""
        return max(self.queue_length, self.queue_bytes // max(payload_bytes, SMALLEST_COST))
