"""One user's payloads, from the queue until the user has them or they are given up."""

import heapq
from collections import deque
from itertools import takewhile

from gr_ceus.mac.arq.reports import Acknowledgement
from gr_ceus.mac.arq.segments import (
    BLOCK_OVERHEAD,
    PIECE_OVERHEAD,
    WHOLE_OVERHEAD,
    WINDOW,
    nearest,
    write_block,
    write_segment,
)

_WINDOW_BYTES = 2**24  # sent and not acknowledged, which the receiver may have to hold too


_Segment = tuple[int, int, int, int]
"""A payload's number, the start and stop of some of its bytes, and how often they were resent."""


def _fitting(start: int, stop: int, size: int, room: int) -> int | None:
    """Where a piece of a payload of `size` has to stop to fit `room`, or None if nothing fits."""
    if stop - start == size and size + WHOLE_OVERHEAD <= room:
        return stop
    return min(stop, start + room - PIECE_OVERHEAD) if room > PIECE_OVERHEAD else None


class ArqSender:
    """Selective-repeat ARQ for one user, at the base station.

    It numbers payloads, cuts them into segments that fit the code blocks, and keeps them until they
    are acknowledged. Lost segments are retransmitted before anything new, up to `retries` times.
    """

    def __init__(self, user: int, retries: int) -> None:
        self.user, self._retries = user, retries
        self.queue: deque[bytes] = deque()
        """A payload stays here until its last byte has been sent once."""
        self.sent = 0
        self.pieces = 0
        """Of payloads, sent in all."""
        self.repeated = 0
        """Those among them that were sent again."""
        self.given_up = 0
        self.bytes = 0
        """Of all payloads queued or kept."""
        self._offset = 0  # into the first of the queue
        self._kept: dict[int, bytes] = {}  # by number: sent, at least in part, and not acknowledged
        self._kept_bytes = 0
        self._retransmissions: list[_Segment] = []  # a heap, the oldest first
        self._flights: dict[int, list[list[_Segment]]] = {}  # by frame, then by code block
        self._receiver: int | None = None
        self._known_floor = 0  # that the receiver knows of
        self._notices = 0  # frames that told of the floor in vain

    def __len__(self) -> int:
        return len(self.queue) + len(self._kept) - bool(self._offset)

    @property
    def floor(self) -> int:
        """The lowest sequence number that may still be sent or retransmitted."""
        return next(iter(self._kept), self.sent)

    @property
    def has_data(self) -> bool:
        """Whether a frame for this user would carry anything of use."""
        if self._retransmissions or (self.queue and (self._offset or self._has_room)):
            return True
        return self._owes_notice and not self._flights

    @property
    def is_settled(self) -> bool:
        return not (self.queue or self._kept or self._owes_notice)

    @property
    def _owes_notice(self) -> bool:
        """The receiver may be waiting for a payload that has been given up."""
        return self._known_floor < self.floor and self._notices <= self._retries + 2

    @property
    def _has_room(self) -> bool:
        return self.sent - self.floor < WINDOW and self._kept_bytes < _WINDOW_BYTES

    def put(self, payload: bytes) -> None:
        self.queue.append(payload)
        self.bytes += len(payload)

    def fill(self, frame: int, size: int, keep: bool, n_blocks: int = 1) -> tuple[bytes, int]:
        """Code blocks of `size` each, and how many of their bytes are payload.

        With `keep`, what they hold awaits a report. Without, that counts as delivered.
        """
        blocks, flights, carried = [], [], 0
        # All in one loop, as it runs a hundred times in each frame.
        queue, kept, user, floor = self.queue, self._kept, self.user, self.floor
        for _ in range(n_blocks):
            segments, parts, room = [], [], size - BLOCK_OVERHEAD
            while self._retransmissions and (segment := self._next_retransmission(room)):
                number, start, stop, _ = segment
                segments.append(segment)
                parts.append(part := write_segment(number, kept[number], start, stop))
                room, carried = room - len(part), carried + stop - start
            while queue and not self._retransmissions:
                payload, number, start = queue[0], self.sent, self._offset
                stop = length = len(payload)
                if start or length + WHOLE_OVERHEAD > room:
                    if room <= PIECE_OVERHEAD:
                        break
                    if start + room - PIECE_OVERHEAD < length:
                        stop = start + room - PIECE_OVERHEAD
                if not start:
                    if number - floor >= WINDOW or self._kept_bytes >= _WINDOW_BYTES:
                        break
                    kept[number] = payload
                    self._kept_bytes += length
                segments.append((number, start, stop, 0))
                parts.append(part := write_segment(number, payload, start, stop))
                room, carried = room - len(part), carried + stop - start
                if stop < length:
                    self._offset = stop
                    break
                queue.popleft()
                self.sent, self._offset = number + 1, 0
            flights.append(segments)
            if not keep:
                self._release_below(self.sent)
                self._known_floor = floor = self.floor
            blocks.append(write_block(user, floor, parts, size))
        self.pieces += sum(map(len, flights))
        if keep:
            self._flights.setdefault(frame, []).extend(flights)
        return b"".join(blocks), carried

    def _next_retransmission(self, room: int) -> _Segment | None:
        waiting = self._retransmissions
        while waiting[0][0] not in self._kept:
            heapq.heappop(waiting)
            if not waiting:
                return None
        number, start, end, resent = waiting[0]
        if (stop := _fitting(start, end, len(self._kept[number]), room)) is None:
            return None
        heapq.heappop(waiting)
        self.repeated += 1
        if stop < end:
            heapq.heappush(waiting, (number, stop, end, resent))
        return number, start, stop, resent

    def _leave_queue(self) -> None:
        self.queue.popleft()
        self.sent, self._offset = self.sent + 1, 0

    def _release(self, number: int) -> None:
        size = len(self._kept.pop(number))
        self._kept_bytes -= size
        self.bytes -= size
        if number == self.sent:
            self._leave_queue()

    def _release_below(self, number: int) -> None:
        released = takewhile(min(number, self.sent).__gt__, self._kept)
        size = sum(map(len, map(self._kept.pop, list(released))))
        self._kept_bytes, self.bytes = self._kept_bytes - size, self.bytes - size

    def acknowledge(self, frame: int, heard: Acknowledgement) -> None:
        if heard.receiver != self._receiver:
            if self._receiver is not None:
                self._start_over()
            self._receiver = heard.receiver
        whole: set[int] = set()
        if heard.expected is not None:
            expected = nearest(heard.expected, self.sent, 32)
            whole = {expected + ahead for ahead in heard.whole}
            self._release_below(expected)
            if expected > self._known_floor:
                self._known_floor, self._notices = expected, 0
            elif expected < self.sent and not self._is_on_its_way(expected):
                # Its start went out before reports were expected, and was lost.
                self._retransmit([(expected, 0, len(self._kept.get(expected, b"")), 0)])
        # Reports come in order, so an earlier frame without one was missed, or its report was lost.
        for each in [each for each in self._flights if each <= frame]:
            blocks = self._flights.pop(each)
            failed = (
                [blocks[i] for i in heard.failed if i < len(blocks)] if each == frame else blocks
            )
            if failed:
                self._notices += self._owes_notice
                self._retransmit([p for block in failed for p in block if p[0] not in whole])
        if self._retransmissions:
            self._retransmissions = [
                p for p in self._retransmissions if p[0] in self._kept and p[0] not in whole
            ]
            heapq.heapify(self._retransmissions)

    def _is_on_its_way(self, number: int) -> bool:
        blocks = (block for blocks in self._flights.values() for block in blocks)
        return any(
            piece[0] == number for each in (self._retransmissions, *blocks) for piece in each
        )

    def _start_over(self) -> None:
        """A restarted receiver has lost all that waited in the old one."""
        self._flights.clear()
        self._retransmissions = [
            (number, 0, self._offset if number == self.sent else len(payload), 0)
            for number, payload in self._kept.items()
        ]

    def expire(self, before: int, repeat: bool) -> bool:
        """Stop waiting for reports of frames `before` this one, and say if there were any."""
        if min(self._flights, default=before) >= before:
            return False
        overdue = [frame for frame in self._flights if frame < before]
        for frame in overdue:
            pieces = [piece for block in self._flights.pop(frame) for piece in block]
            self._notices += 1
            if repeat:
                self._retransmit(pieces)
        if not repeat:
            self._flights.clear()
            self._release_below(self.sent)
        return True

    def _retransmit(self, pieces: list[_Segment]) -> None:
        for number, start, stop, resent in pieces:
            if number not in self._kept:
                continue
            if resent < self._retries:
                heapq.heappush(self._retransmissions, (number, start, stop, resent + 1))
            else:
                self._release(number)
                self.given_up += 1
                self._notices = 0

    def abandon(self) -> None:
        """Give up all that is left."""
        self.given_up += len(self)
        self.sent += len(self.queue)
        self._known_floor, self._offset = self.sent, 0
        self.bytes = self._kept_bytes = 0
        for held in (self.queue, self._kept, self._retransmissions, self._flights):
            held.clear()
