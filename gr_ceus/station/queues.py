"""All users' payloads, within bounds."""

from collections import Counter
from collections.abc import Iterator

from gr_ceus import limits
from gr_ceus.station.outbox import Outbox

_BYTES_TO_HOLD = 64  # even an empty payload takes memory


class PayloadQueues:
    def __init__(self, length: int, retries: int) -> None:
        self.length, self._retries = length, retries
        self._outboxes: dict[int, Outbox] = {}
        self._bytes = 0  # at least what is held

    def __getitem__(self, user: int) -> Outbox:
        if user not in self._outboxes:
            self._outboxes[user] = Outbox(user, self._retries)
        return self._outboxes[user]

    def __iter__(self) -> Iterator[Outbox]:
        return iter(list(self._outboxes.values()))  # `status` may be asked from any thread

    @property
    def sent(self) -> Counter[int]:
        return Counter({each.user: each.sent for each in self if each.sent})

    def backlog(self) -> dict[int, int]:
        return {each.user: len(each.queue) for each in self if each.queue}

    def abandon(self) -> None:
        for outbox in self:
            outbox.abandon()

    def room(self, user: int) -> int:
        outbox = self._outboxes.get(user)
        return self.length - (0 if outbox is None else len(outbox.queue))

    def put(self, user: int, payload: bytes) -> int:
        """Queue a payload, and return how many the user then has waiting."""
        outbox = self[user]
        if len(outbox.queue) >= self.length:
            raise OverflowError(f"user {user}'s queue is full at {self.length} payloads")
        size = len(payload) + _BYTES_TO_HOLD
        if self._bytes + size > limits.MAX_QUEUED_BYTES:
            self._bytes = sum(each.bytes + len(each) * _BYTES_TO_HOLD for each in self)
        if self._bytes + size > limits.MAX_QUEUED_BYTES:
            raise OverflowError(f"the queues are full at {limits.MAX_QUEUED_BYTES:,} bytes in all")
        self._bytes += size
        outbox.put(payload)
        return len(outbox.queue)
