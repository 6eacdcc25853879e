"""One user's waiting payloads, in the order in which they are to leave.

A higher priority goes first. The flows of one priority share the link by deficit round robin, with
a flow that has only just appeared first, as in FQ-CoDel (RFC 8290, section 4.2). So a sparse flow,
such as a call, never waits behind a download. Flows that ask for it are also kept short by CoDel.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple, cast

from gr_ceus.mac.arq.segments import LINK_OVERHEAD, WHOLE_OVERHEAD
from gr_ceus.mac.queues.codel import CoDel, Managed

_QUANTUM = 1500  # bytes that a flow may send in its turn


class FlowKey(NamedTuple):
    """Order is kept among the payloads of one user that share this."""

    priority: int = 0
    flow: int = 0
    is_managed: bool = False  # by CoDel


PLAIN = FlowKey()


class Taken(NamedTuple):
    """Payloads that have left one flow together."""

    key: FlowKey
    payloads: list[bytes]
    deadlines: list[float]  # of each, or none if they have no lifetime
    n_marked: int = 0


class Flow:
    """A queue of payloads."""

    def __init__(self, key: FlowKey) -> None:
        self.key, self.bytes, self.deficit = key, 0, _QUANTUM
        self.payloads: deque[bytes] = deque()
        self.deadlines: deque[float] = deque()
        """Empty while no payload has a lifetime."""
        self.n_put, self.last_put_at = 0, -math.inf
        self._arrivals: deque[tuple[int, float]] = (
            deque()
        )  # of each batch: `n_put` before, and when

    def begin_batch(self, now: float) -> None:
        self._arrivals.append((self.n_put, now))
        self.last_put_at = now
        self.oldest_arrival(now)

    def oldest_arrival(self, now: float) -> float:
        """It forgets the batches that have left. One that came without a time gets `now`."""
        while len(self._arrivals) > 1 and self._arrivals[1][0] <= self.n_put - len(self.payloads):
            self._arrivals.popleft()
        if self._arrivals[0][1] > now:
            self._arrivals[0] = self._arrivals[0][0], now
        return self._arrivals[0][1]

    @property
    def air_bytes(self) -> int:
        """With what ARQ adds to each payload."""
        return self.bytes + len(self.payloads) * (WHOLE_OVERHEAD + LINK_OVERHEAD)

    def take(self, room: int, now: float) -> Taken:
        """Payloads until they fill `room`, the last perhaps more than fill it."""
        taken, waiting, before = [], self.payloads, room
        while waiting and room > 0:
            taken.append(payload := waiting.popleft())
            room -= len(payload) + WHOLE_OVERHEAD
        self.bytes -= before - room - len(taken) * WHOLE_OVERHEAD
        self.deficit -= before - room
        deadlines = [self.deadlines.popleft() for _ in taken] if self.deadlines else []
        return Taken(self.key, taken, deadlines)

    def expire(self, now: float) -> None:
        if self.deadlines:
            pairs = zip(self.payloads, self.deadlines, strict=True)
            fresh = [pair for pair in pairs if pair[1] > now]
            self.payloads = deque(payload for payload, _ in fresh)
            self.deadlines = deque(deadline for _, deadline in fresh)
            self.bytes = sum(map(len, self.payloads))


class ManagedFlow(Flow):
    """One whose payloads CoDel may drop or mark. The last of them is always spared."""

    def __init__(self, key: FlowKey) -> None:
        super().__init__(key)
        self._codel = CoDel()

    def pop(self) -> tuple[Managed, float]:
        """The oldest payload, and its deadline."""
        payload = cast(Managed, self.payloads.popleft())
        self.bytes -= len(payload)
        return payload, self.deadlines.popleft() if self.deadlines else math.inf

    def take(self, room: int, now: float) -> Taken:
        taken, deadlines, n_marked = list[bytes](), [], 0
        while self.payloads and room > 0:
            payload, deadline = self.pop()
            is_signal = self._codel.signals(now - payload.arrival if self.payloads else 0.0, now)
            if is_signal and not payload.mark:
                continue
            taken.append(payload.marked() if is_signal else payload)
            deadlines.append(deadline)
            n_marked += is_signal
            room -= len(payload) + WHOLE_OVERHEAD
            self.deficit -= len(payload) + WHOLE_OVERHEAD
        return Taken(self.key, taken, deadlines, n_marked)


class _Turns(NamedTuple):
    """The flows of one priority."""

    new: deque[Flow]
    old: deque[Flow]


class UserQueue:
    """All flows of one user. A flow exists only while it has payloads."""

    def __init__(self) -> None:
        self.flows: dict[FlowKey, Flow] = {}
        self.length = self.bytes = 0
        self.n_managed = 0
        """The part of `length` that CoDel manages."""
        self.codel_dropped = self.codel_marked = 0
        self.now = 0.0
        """When the frame is filled, which ends the wait of the payloads that it takes."""
        self._plain_left = 0
        self._turns: dict[int, _Turns] = {}  # by priority

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[bytes]:
        return chain.from_iterable(flow.payloads for flow in self.flows.values())

    @property
    def air_bytes(self) -> int:
        return self.bytes + self.length * (WHOLE_OVERHEAD + LINK_OVERHEAD)

    @property
    def is_urgent(self) -> bool:
        return any(self._turns)

    @property
    def plain_counts(self) -> tuple[int, int]:
        """Payloads without a priority or a flow: how many have left, and how many wait."""
        return self._plain_left, len(self.flows[PLAIN].payloads) if PLAIN in self.flows else 0

    def oldest_age(self, now: float) -> float:
        arrivals = (flow.oldest_arrival(now) for flow in self.flows.values())
        return max(now - min(arrivals, default=now), 0.0) if now < math.inf else 0.0

    def put(
        self,
        payloads: list[bytes],
        key: FlowKey = PLAIN,
        deadline: float = math.inf,
        now: float = math.inf,
    ) -> None:
        if (flow := self.flows.get(key)) is None:
            flow = self.flows[key] = (ManagedFlow if key.is_managed else Flow)(key)
            self._turns.setdefault(key.priority, _Turns(deque(), deque())).new.append(flow)
        if deadline != math.inf or flow.deadlines:
            flow.deadlines += [math.inf] * (len(flow.payloads) - len(flow.deadlines))
            flow.deadlines += [deadline] * len(payloads)
        if now != flow.last_put_at:
            flow.begin_batch(now)
        count, size = len(payloads), sum(map(len, payloads))
        flow.payloads += payloads
        flow.n_put += count
        flow.bytes += size
        self.length += count
        self.n_managed += count * key.is_managed
        self.bytes += size

    def take(self, room: int) -> Iterator[Taken]:
        """The next payloads, until they fill `room` bytes."""
        while room > 0 and self._turns:
            new, old = self._turns[max(self._turns)]
            flow, is_alone = (new or old)[0], len(new) + len(old) == 1
            if flow.deficit <= 0:
                flow.deficit += _QUANTUM
                old.append((new or old).popleft())
                continue
            deficit = flow.deficit
            yield self.take_from(flow, room if is_alone else min(room, deficit))
            room -= deficit - flow.deficit
            if is_alone:  # it has taken nothing from any other, and so owes nothing
                flow.deficit = max(flow.deficit, 0)

    def take_from(self, flow: Flow, room: int) -> Taken:
        count, size = len(flow.payloads), flow.bytes
        taken = flow.take(room, self.now)
        self.codel_dropped += count - len(flow.payloads) - len(taken.payloads)
        self.codel_marked += taken.n_marked
        self._note_left(flow, count - len(flow.payloads), size - flow.bytes)
        return taken

    def drop_from_fattest(self) -> None:
        """Make room among the managed flows, at the cost of the one that has taken most of it."""
        managed = (flow for flow in self.flows.values() if isinstance(flow, ManagedFlow))
        fattest = max(managed, key=lambda flow: flow.air_bytes)
        self._note_left(fattest, 1, len(fattest.pop()[0]))
        self.codel_dropped += 1

    def short_flows(self, most_bytes: int) -> Iterator[Flow]:
        """Those that together hold no more than that, unless a higher priority must go first."""
        for priority in sorted(self._turns, reverse=True):
            are_all_short = True
            for flow in chain(*self._turns[priority]):
                if (size := flow.air_bytes) <= most_bytes:
                    most_bytes -= size
                    yield flow
                else:
                    are_all_short = False
            if not are_all_short:
                return

    def expire(self, now: float) -> float:
        """Drop what has outlived its lifetime, and return the next deadline."""
        for flow in list(self.flows.values()):
            count, size = len(flow.payloads), flow.bytes
            flow.expire(now)
            self._note_left(flow, count - len(flow.payloads), size - flow.bytes)
        return min(chain(*(flow.deadlines for flow in self.flows.values())), default=math.inf)

    def clear(self) -> None:
        for flow in list(self.flows.values()):
            count = len(flow.payloads)
            flow.payloads.clear()
            self._note_left(flow, count, flow.bytes)

    def _note_left(self, flow: Flow, count: int, size: int) -> None:
        self.length, self.bytes = self.length - count, self.bytes - size
        self.n_managed -= count * flow.key.is_managed
        self._plain_left += count * (flow.key == PLAIN)
        if not flow.payloads:
            del self.flows[flow.key]
            new, old = self._turns[flow.key.priority]
            (new if flow in new else old).remove(flow)
            if not (new or old):
                del self._turns[flow.key.priority]
