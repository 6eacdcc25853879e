"""Decides how much of each user's waiting data goes into the next packets."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gr_ceus.mac.queues.backlog import Demand

_BITS_IN_AN_ITEM = 4.0  # a guess, as the router does not know the modulation


class Allocation(NamedTuple):
    """What the next `n_packets` packets take from each user."""

    n_packets: int
    shares: dict[int, int]  # by user: the items in each packet, on all its streams together


@dataclass
class _Input:
    """One user's source, with times in seconds."""

    waiting: int = 0
    ended: bool = False
    moved_at: float = 0.0  # when `waiting` last changed
    flowed_at: float = -math.inf  # when it last had a whole packet
    awaited_since: float | None = None


class PacketAllocator:
    """Hands out whole packets, and a last short one when a source ends or pauses for `patience`.

    The others wait that long for a served user who runs short. They do not wait for it again until
    it has been a round ahead, so a slow source cannot set the pace.
    """

    def __init__(self, n_users: int, packet_len: int, patience: float) -> None:
        self._inputs = [_Input() for _ in range(n_users)]
        self._packet_len, self._patience = packet_len, patience
        self._needs: dict[int, int] = {}

    def serve(self, stream_users: Sequence[int]) -> None:
        streams = Counter(user for user in stream_users if user < len(self._inputs))
        self._needs = {user: count * self._packet_len for user, count in streams.items()}

    def observe(self, waiting: Sequence[int], ended: Sequence[bool], now: float) -> None:
        for source, count, has_ended in zip(self._inputs, waiting, ended, strict=True):
            if count != source.waiting:
                source.moved_at = now
            source.waiting, source.ended = count, has_ended

    def is_finished(self, served_only: bool) -> bool:
        users = self._needs if served_only else range(len(self._inputs))
        return all(self._inputs[user].ended and not self._inputs[user].waiting for user in users)

    def with_data(self, now: float) -> set[int]:
        """A buffer that has only just run empty does not count as idle."""
        return {
            user
            for user, source in enumerate(self._inputs)
            if source.waiting or not self._has_paused(source, now)
        }

    def demands(self, now: float) -> dict[int, Demand]:
        """A buffer is short, so one that has of late held a whole packet counts as never dry."""
        demands = {}
        for user in sorted(self.with_data(now)):
            source = self._inputs[user]
            if source.waiting >= self._packet_len:
                source.flowed_at = now
            is_full = now - source.flowed_at <= self._patience
            bits = _BITS_IN_AN_ITEM * max(source.waiting, 1)
            demands[user] = Demand() if is_full else Demand(bits, efficiency=1.0)
        return demands

    def allocate(self, most_packets: int, now: float) -> Allocation | None:
        shares = {user: self._share(self._inputs[user], n, now) for user, n in self._needs.items()}
        if not any(shares.values()):
            return None
        awaited = [self._is_awaited(self._inputs[user], n, now) for user, n in self._needs.items()]
        if any(awaited):
            return None
        shares = {user: share for user, share in shares.items() if share}
        n_packets = min(most_packets, *(self._inputs[u].waiting // n for u, n in shares.items()))
        for user, share in shares.items():
            self._inputs[user].waiting -= n_packets * share
            self._inputs[user].moved_at = now
        return Allocation(n_packets, shares)

    def _has_paused(self, source: _Input, now: float) -> bool:
        return source.ended or now - source.moved_at >= self._patience

    def _share(self, source: _Input, need: int, now: float) -> int:
        share = min(source.waiting, need)
        return share if self._has_paused(source, now) else share - share % self._packet_len

    def _is_awaited(self, source: _Input, need: int, now: float) -> bool:
        if source.waiting >= 2 * need:
            source.awaited_since = None
        has_a_rest = source.waiting and self._has_paused(source, now)
        if source.waiting >= need or source.ended or has_a_rest:
            return False
        if source.awaited_since is None:
            source.awaited_since = now
        return now - source.awaited_since < self._patience
