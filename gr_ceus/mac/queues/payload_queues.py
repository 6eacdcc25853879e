"""All users' payloads, within bounds. A frame's work depends only on the users who take part."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Container, Iterator
from itertools import islice

from gr_ceus.mac.arq.sender import ArqSender
from gr_ceus.mac.queues.backlog import SMALLEST_COST, Backlog
from gr_ceus.mac.queues.flows import PLAIN, FlowKey, UserQueue
from gr_ceus.settings import limits

_FULL_FLOWS = 4  # as many as one user may have, beside its plain one
_MANAGED_FLOWS = 2  # the length of all that CoDel manages for one user, in full flows
_SPARSE = 8  # payloads, for which a flow has room whatever the user's others hold
_LISTED_USERS, _REMINDERS = 256, 16  # in a backlog: all if no more, or else those that changed
_TOTALS = ("sent", "repeated", "given_up", "unconfirmed", "codel_dropped", "codel_marked")


def _cost(queue: UserQueue) -> int:
    return queue.bytes + SMALLEST_COST * queue.length


class PayloadQueues:
    """An `ArqSender` with its `UserQueue` for each user.

    A flow holds `length` payloads, or more while they have fewer than `small_bytes`. All users
    share a pool of memory, but one who is present has a reserve that no other can take.
    """

    def __init__(self, length: int, retries: int, small_bytes: int = 0) -> None:
        self.length, self.small_bytes, self._retries = length, small_bytes, retries
        self.present: Container[int] = ()
        """Users who are known to be there. So is any who has been sent anything."""
        self.now = math.inf
        """The last time that it was told of, which is taken for that of what is put."""
        self.totals = dict.fromkeys([*_TOTALS, "outlived"], 0)
        self.ready: set[int] = set()
        """The users for whom a frame would carry anything of use."""
        self.awaiting: set[int] = set()
        """Those with frames that have not been acknowledged."""
        self.note_arrived: Callable[[int, list[bytes]], object] = lambda user, payloads: None
        """Is told of payloads as their user acknowledges them."""
        self._senders: dict[int, ArqSender] = {}
        self._counted: dict[int, tuple[int, ...]] = {}  # what is in the totals, and in `_bytes`
        self._changed: set[int] = set()  # since the last `refresh`
        self._news: set[int] = set()  # since the last backlog
        self._reminders: deque[int] = deque()
        self._bytes = self._new_bytes = 0  # at the last `refresh`, and since
        self._deadlines: list[tuple[float, int]] = []  # a heap
        self._next_deadline: dict[int, float] = {}
        self._outlived: Counter[int] = Counter()
        self._has_flows: set[int] = set()

    def __getitem__(self, user: int) -> ArqSender:
        """For a change, of which the next `refresh` takes note."""
        if user not in self._senders:
            self._senders[user] = ArqSender(user, self._retries)
            self._counted[user] = (0,) * (len(_TOTALS) + 1)
            self._reminders.append(user)
        self._changed.add(user)
        return self._senders[user]

    def __iter__(self) -> Iterator[ArqSender]:
        return iter(list(self._senders.values()))

    def peek(self, user: int) -> ArqSender:
        """For a look that changes nothing."""
        return self._senders[user]

    @property
    def sent(self) -> Counter[int]:
        return Counter({each.user: each.sent for each in self if each.sent})

    def backlog(self) -> dict[int, int]:
        return {each.user: each.queued for each in self if each.queued}

    def abandon(self) -> None:
        for user in self._senders:
            self[user].abandon()
        self.refresh()

    # Payloads that come

    def room(self, user: int) -> int:
        """At most so many more payloads of one flow may fit."""
        flow = self._senders[user].queue.flows.get(PLAIN) if user in self._senders else None
        most = max(self.length, self.small_bytes // SMALLEST_COST)
        return most - (len(flow.payloads) if flow else 0)

    def is_kept_full(self, arq: ArqSender) -> bool:
        """Then its source has more, which cannot be seen. Half counts, as a source takes time."""
        return 2 * arq.queued >= self.length and 2 * _cost(arq.queue) >= self.small_bytes

    def put(
        self, user: int, payload: bytes, key: FlowKey = PLAIN, deadline: float = math.inf
    ) -> None:
        """Queue a payload. Raises `OverflowError` if there is no room."""
        arq = self._senders[user] if user in self._changed else self[user]
        if arq.queue.length >= self.length and not key.is_managed:
            self._check_length(arq, key, len(payload))
        if self._bytes + self._new_bytes > limits.MAX_QUEUED_BYTES:
            self._check_memory(arq)
        arq.queue.put([payload], key, deadline, self.now)
        if key.is_managed and arq.queue.n_managed > _MANAGED_FLOWS * self.length:
            arq.queue.drop_from_fattest()
        self._new_bytes += len(payload) + SMALLEST_COST
        if key is not PLAIN:
            self._has_flows.add(user)
        if deadline != math.inf and deadline < self._next_deadline.get(user, math.inf):
            self._watch(user, deadline)

    def put_all(self, user: int, payloads: list[bytes]) -> bool:
        """Queue plain payloads at once, or none of them if it takes `put` to judge each."""
        queue, cost = self[user].queue, sum(map(len, payloads)) + SMALLEST_COST * len(payloads)
        is_short = queue.length + len(payloads) <= self.length
        if not is_short or self._bytes + self._new_bytes + cost > limits.MAX_QUEUED_BYTES:
            return False
        queue.put(payloads, now=self.now)
        self._new_bytes += cost
        return True

    def _check_length(self, arq: ArqSender, key: FlowKey, size: int) -> None:
        flow = arq.queue.flows.get(key)
        count, held = (len(flow.payloads), flow.bytes) if flow else (0, 0)
        if (
            count >= self.length
            and max(held + size, SMALLEST_COST * (count + 1)) > self.small_bytes
        ):
            which = "" if key == PLAIN else f" for priority {key.priority}, flow {key.flow}"
            raise OverflowError(f"user {arq.user}'s queue{which} is full at {count} payloads")
        most = (_FULL_FLOWS + 1) * max(self.length, self.small_bytes // max(size, SMALLEST_COST))
        if key != PLAIN and count >= _SPARSE and arq.queue.length - arq.queue.n_managed >= most:
            raise OverflowError(f"user {arq.user}'s flows are full at {most} payloads in all")

    def _check_memory(self, arq: ArqSender) -> None:
        is_present = arq.pieces or arq.user in self.present
        if arq.queue and not (is_present and _cost(arq.queue) < limits.RESERVED_QUEUED_BYTES):
            raise OverflowError(
                f"the queues are full at {limits.MAX_QUEUED_BYTES:,} bytes, and user {arq.user} "
                + ("has used its own reserve" if is_present else "is not there")
            )

    # Time that passes

    def _watch(self, user: int, deadline: float) -> None:
        self._next_deadline[user] = deadline
        heapq.heappush(self._deadlines, (deadline, user))

    def expire(self, now: float) -> None:
        """Drop the payloads that have outlived their lifetime."""
        self.now = now
        while self._deadlines and self._deadlines[0][0] <= now:
            deadline, user = heapq.heappop(self._deadlines)
            if self._next_deadline.get(user) == deadline:
                del self._next_deadline[user]
                count = len(queue := self[user].queue)
                if (deadline := queue.expire(now)) != math.inf:
                    self._watch(user, deadline)
                self._outlived[user] += count - len(queue)
                self.totals["outlived"] += count - len(queue)

    def refresh(self) -> bool:
        """Bring the sets and the totals up to date, and say whether `ready` has changed."""
        has_changed = False
        for user in self._changed:
            arq, was = self._senders[user], self._counted[user]
            by_codel = arq.queue.codel_dropped, arq.queue.codel_marked
            now = arq.sent, arq.repeated, arq.given_up, arq.unconfirmed, *by_codel, _cost(arq.queue)
            if now != was:
                self._counted[user] = now
                self._bytes += now[-1] - was[-1]
                for place, name in enumerate(_TOTALS):
                    self.totals[name] += now[place] - was[place]
            (self.awaiting.add if arq.awaits_acknowledgements else self.awaiting.discard)(user)
            if arq.has_data != (user in self.ready):
                self.ready ^= {user}
                has_changed = True
        self._news |= self._changed
        self._changed.clear()
        self._new_bytes = 0
        return has_changed

    @property
    def has_news(self) -> bool:
        return bool(self._news)

    def _n_gone(self, arq: ArqSender) -> int:
        return arq.sent + arq.queue.codel_dropped + self._outlived.get(arq.user, 0)

    def report(self) -> Backlog:
        """Of all users, or if they are many, of those that have changed and a few others."""
        covers = None
        if len(self._senders) > _LISTED_USERS:
            covers = self._news.union(islice(self._reminders, _REMINDERS))
            self._reminders.rotate(-_REMINDERS)
        self._news = set()
        senders = [self._senders[user] for user in covers or self._senders]
        return Backlog(
            queued={arq.user: count for arq in senders if (count := arq.queued)},
            sent={x.user: n for x in senders if (n := self._n_gone(x))},
            queue_length=self.length,
            ready={arq.user for arq in senders if arq.user in self.ready},
            queue_bytes=self.small_bytes,
            plain={x.user: x.queue.plain_counts for x in senders if x.user in self._has_flows},
            covers=covers,
            is_crowded=self._bytes > limits.MAX_QUEUED_BYTES // 2,
        )
