"""All users' payloads, within bounds."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from gr_ceus.mac.arq.sender import ArqSender
from gr_ceus.settings import limits

_BYTES_TO_HOLD = 64  # even an empty payload takes memory


class Backlog(NamedTuple):
    """Counts of payloads by user, without the zeros."""

    queued: Mapping[int, int]
    sent: Mapping[int, int]
    queue_length: int
    ready: Collection[int] | None = None  # who has anything to send, if not just those in `queued`
    session: int | None = None  # the base station's, for a scheduler that is a block of its own

    @property
    def has_data(self) -> Collection[int]:
        """The users who have anything to send."""
        return self.queued.keys() if self.ready is None else self.ready


class PayloadQueues:
    """An `ArqSender` for each user, whose queue holds up to `length` payloads."""

    def __init__(self, length: int, retries: int) -> None:
        self.length, self._retries = length, retries
        self._senders: dict[int, ArqSender] = {}
        self._bytes = 0  # at least what is held

    def __getitem__(self, user: int) -> ArqSender:
        if user not in self._senders:
            self._senders[user] = ArqSender(user, self._retries)
        return self._senders[user]

    def __iter__(self) -> Iterator[ArqSender]:
        return iter(list(self._senders.values()))  # `status` may be asked from any thread

    @property
    def sent(self) -> Counter[int]:
        return Counter({each.user: each.sent for each in self if each.sent})

    def backlog(self) -> dict[int, int]:
        return {each.user: len(each.queue) for each in self if each.queue}

    def abandon(self) -> None:
        for arq in self:
            arq.abandon()

    def room(self, user: int) -> int:
        arq = self._senders.get(user)
        return self.length - (0 if arq is None else len(arq.queue))

    def put(self, user: int, payload: bytes) -> int:
        """Queue a payload, and return how many the user then has waiting."""
        arq = self._senders.get(user)
        arq = self[user] if arq is None else arq
        if (waiting := len(arq.queue)) >= self.length:
            raise OverflowError(f"user {user}'s queue is full at {self.length} payloads")
        size = len(payload) + _BYTES_TO_HOLD
        if self._bytes + size > limits.MAX_QUEUED_BYTES:
            self._bytes = sum(each.bytes + len(each) * _BYTES_TO_HOLD for each in self)
            if self._bytes + size > limits.MAX_QUEUED_BYTES:
                raise OverflowError(f"the queues are full at {limits.MAX_QUEUED_BYTES:,} bytes")
        self._bytes += size
        arq.put(payload)
        return waiting + 1
