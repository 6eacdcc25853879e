"""Empties the queue of one message input, and thins it out in a flood."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import pmt

from gr_ceus.blocks.runtime.flood import FloodGauge
from gr_ceus.messages.pdu import Pmt, grouped, peek_user

_BATCH = 256
_SORTED_IN_A_FLOOD = 131_072
_SHEDDING_TURN = 0.005  # seconds, before the other inputs have theirs


class Intake:
    def __init__(self, block: Any, port: str) -> None:
        self.gauge = FloodGauge()
        self._block, self._port, self._key = block, port, pmt.intern(port)
        self._takes_batches = hasattr(type(block), "on_batch_of_" + port)

    def receive(self, message: Pmt) -> None:
        """Take the `message` that GNU Radio has fetched, and those behind it."""
        if self._is_flooded():
            self._shed([message])
            is_busy = self._waiting() > 0
        else:
            self._handle(message)
            # Fetching the rest here costs far less than a call from GNU Radio for each.
            is_busy = self._handle_batch() == _BATCH
        if is_busy:  # GNU Radio empties one queue before the next, and would starve the others
            for other in self._block.intakes.values():
                if other is not self:
                    other.drain(_BATCH)

    def drain(self, most: int, until: Callable[[], bool] | None = None) -> None:
        for _ in range(0, min(self._waiting(), most), _BATCH):
            if self._is_flooded():
                self._shed([])
                return
            self._handle_batch(until)

    def _waiting(self) -> int:
        """Roughly: GNU Radio counts without the queue's lock, and may catch it as it grows."""
        count = self._block.gateway.nmsgs
        first = count(self._key)
        return first if first <= _BATCH else min(first, count(self._key))

    def _fetch(self, most: int) -> Iterator[Pmt]:
        fetch, key = self._block.gateway.delete_head_nowait, self._key
        for _ in range(most):
            if (message := fetch(key)) is None:  # on which any function of pmt would crash
                return
            yield message

    def _is_flooded(self) -> bool:
        return self.gauge.is_flooded(self._waiting(), time.monotonic())

    def _handle(self, message: Pmt) -> None:
        self._block.handle(self._port, message)
        self._block.handled += 1

    def _handle_batch(self, until: Callable[[], bool] | None = None) -> int:
        count = min(self._waiting(), _BATCH)
        block, key, handled = self._block, self._key, 0
        handler, fetch = getattr(block, "on_" + self._port), block.gateway.delete_head_nowait
        if self._takes_batches and not (until and until()):
            getattr(block, "on_batch_of_" + self._port)(batch := list(self._fetch(count)))
            handled = len(batch)
        while handled < count:  # as `_fetch` and `_handle`, without their calls
            if (until and until()) or (message := fetch(key)) is None:
                break
            handled += 1
            try:
                handler(message)
            except Exception as error:
                block.refuse(self._port, error)
        block.handled += handled
        if count < _BATCH:
            self.gauge.note_caught_up()
        return count

    def _shed(self, fetched: list[Pmt]) -> None:
        give_up_at = time.monotonic() + _SHEDDING_TURN
        dropped = self._thin_out(fetched)
        while self._waiting() and time.monotonic() < give_up_at:
            dropped += self._thin_out([])
        if dropped:
            self._block.note_shed(self._port, dropped)
            self._block.handled += dropped

    def _thin_out(self, flood: list[Pmt]) -> int:
        """User by user, so that one user's flood costs the others nothing."""
        block, waiting = self._block, self._waiting()
        unsorted = sum(1 for _ in self._fetch(waiting - _SORTED_IN_A_FLOOD))
        flood += self._fetch(min(waiting, _SORTED_IN_A_FLOOD))
        by_user = grouped(flood, peek_user)
        kept = [each for user in by_user for each in block.spare(self._port, user, by_user[user])]
        for message in kept:
            self._handle(message)
        return unsorted + len(flood) - len(kept)
