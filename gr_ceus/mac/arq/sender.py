"""One user's payloads, from the queue until the user has them or they are given up."""

from bisect import insort
from collections import deque
from collections.abc import Collection, Iterator
from itertools import chain

import numpy as np

from gr_ceus.mac.arq.reports import Acknowledgement
from gr_ceus.mac.arq.segments import (
    BLOCK,
    NUMBER,
    SOURCE,
    START,
    STOP,
    TOTAL,
    WHOLE_OVERHEAD,
    WINDOW,
    cut,
    nearest,
    write_blocks,
)

_WINDOW_BYTES = 2**24  # sent and not acknowledged, which the receiver may have to hold too
_LONGEST_SILENCE = 64  # frames for a user in a row, all without an acknowledgement


_Segment = tuple[int, int, int, int]
"""A payload's number, the start and stop of some of its bytes, and how often they were resent."""


class _Flight:
    """What one frame carried. Its code blocks count through the user's streams."""

    def __init__(self) -> None:
        self.n_blocks = 0
        self._streams: list[tuple[int, np.ndarray]] = []  # the first block, and what `cut` gave

    def add(self, segments: np.ndarray, n_blocks: int) -> None:
        self._streams.append((self.n_blocks, segments))
        self.n_blocks += n_blocks

    def carries(self, number: int) -> bool:
        return any(number in segments[:, NUMBER].tolist() for _, segments in self._streams)

    def segments(self, blocks: Collection[int] | None = None) -> list[_Segment]:
        """Those in `blocks`, or all."""
        return [
            tuple(row[:TOTAL])
            for first, segments in self._streams
            for row in segments.tolist()
            if blocks is None or first + row[BLOCK] in blocks
        ]


class ArqSender:
    """Selective-repeat ARQ for one user, at the base station.

    It numbers payloads, cuts them into segments that fit the code blocks, and keeps them until they
    are acknowledged. Lost segments are retransmitted before anything new, up to `retries` times.

    A frame without an acknowledgement may have arrived. So a payload is given up only once the user
    has said that it lacks it, and empty frames ask the user until it has.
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
        self.unconfirmed = 0
        """Payloads let go without an acknowledgement, on a link that has none."""
        self.bytes = 0
        """Of all payloads queued or kept."""
        self._offset = 0  # into the first of the queue
        self._kept: dict[int, bytes] = {}  # by number: sent, at least in part, and not acknowledged
        self._kept_bytes = 0
        self._retransmissions: list[_Segment] = []  # the oldest first
        self._flights: dict[int, _Flight] = {}  # by frame
        self._out_of_retries: dict[int, int] = {}  # by number: the last frame that it went in
        self._receiver: int | None = None
        self._acknowledged_frame = self._overdue_before = -1
        self._known_floor = 0  # that the receiver knows of
        self._silent_frames = 0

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
        # A frame tells the user of the floor, and draws an acknowledgement.
        is_awaited = self._flights and next(iter(self._flights)) >= self._overdue_before
        return not (is_awaited or self._is_in_step)

    @property
    def is_settled(self) -> bool:
        return not self.queue and self._is_in_step

    @property
    def _is_in_step(self) -> bool:
        """Whether both ends know what has become of every payload that was sent."""
        return not self._kept and self._known_floor >= self.sent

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
        waiting, parts, room = [], [], size * n_blocks
        for segment, payload in self._waiting():
            waiting += [*segment, len(payload)]
            parts.append(part := payload[segment[1] : segment[2]])
            if (room := room - len(part) - WHOLE_OVERHEAD) <= 0:
                break
        segments = cut(np.array(waiting, np.int64).reshape(-1, BLOCK), size, n_blocks)
        carried = 0
        if len(segments):
            stop, last = segments.item(-1, STOP), segments.item(-1, SOURCE)
            carried = sum(map(len, parts[:last])) + stop - waiting[BLOCK * last + START]
            self._note_sent(segments, last, stop)
        if keep:
            self._flights.setdefault(frame, _Flight()).add(segments, n_blocks)
        else:
            self.stop_awaiting()
        blocks = np.empty((n_blocks, size), np.uint8)
        data = np.frombuffer(b"".join(parts), np.uint8)
        write_blocks(segments, data, self.floor, self.user, blocks)
        return blocks.tobytes(), carried

    def _waiting(self) -> Iterator[tuple[_Segment, bytes]]:
        """All that may be sent, in order, each with its payload."""
        if self._retransmissions:
            self._retransmissions = [p for p in self._retransmissions if p[0] in self._kept]
            yield from ((each, self._kept[each[0]]) for each in self._retransmissions)
        start, held, limit = self._offset, self._kept_bytes, self.floor + WINDOW
        for number, payload in enumerate(self.queue, self.sent):
            if not start:
                if number >= limit or held >= _WINDOW_BYTES:
                    return
                held += len(payload)
            yield (number, start, len(payload), 0), payload
            start = 0

    def _note_sent(self, segments: np.ndarray, last: int, stop: int) -> None:
        """Of what `_waiting` gave, all before the `last` has gone, and that one up to `stop`."""
        self.pieces += len(segments)
        if again := self._retransmissions:
            self.repeated += int(np.count_nonzero(segments[:, SOURCE] < len(again)))
            if last < len(again):
                number, _, end, resent = again[last]
                del again[: last + 1]
                if stop < end:
                    insort(again, (number, stop, end, resent))
                return
            last -= len(again)
            again.clear()
        begun = [self.queue.popleft() for _ in range(last + 1)]
        self._kept.update(enumerate(begun, self.sent))
        self._kept_bytes += sum(map(len, begun[bool(self._offset) :]))
        self.sent, self._offset = self.sent + last + 1, 0
        if stop < len(begun[-1]):
            self.queue.appendleft(begun[-1])
            self.sent, self._offset = self.sent - 1, stop

    def _release_below(self, number: int) -> None:
        numbers = range(self.floor, min(number, self.sent))
        size = sum(len(self._kept.pop(each, b"")) for each in numbers)
        self._kept_bytes, self.bytes = self._kept_bytes - size, self.bytes - size

    def acknowledge(self, frame: int, heard: Acknowledgement) -> None:
        if frame <= self._acknowledged_frame:
            return  # a later one has overtaken it, and said all that it says
        self._acknowledged_frame, self._silent_frames = frame, 0
        if self._receiver not in (None, heard.receiver):
            self._start_over()
        self._receiver = heard.receiver
        whole: set[int] = set()
        if heard.expected is not None:
            self._known_floor = nearest(heard.expected, self.sent, 32)
            whole = {self._known_floor + ahead for ahead in heard.whole}
            self._release_below(self._known_floor)
        # An earlier frame without an acknowledgement was missed, or that was lost.
        for each in [each for each in self._flights if each <= frame]:
            flight = self._flights.pop(each)
            if each < frame or heard.failed:
                self._retransmit(
                    each, flight.segments(set(heard.failed) if each == frame else None)
                )
        if self._retransmissions:
            self._retransmissions = [
                p for p in self._retransmissions if p[0] in self._kept and p[0] not in whole
            ]
        if self._out_of_retries:
            self._give_up(frame, whole)
        self._resend_if_forgotten(frame, self._known_floor)

    def _resend_if_forgotten(self, frame: int, number: int) -> None:
        """The user waits for this payload. Its start may have gone out without being kept."""
        if number >= self.sent or number not in self._kept or number in self._out_of_retries:
            return
        is_due = any(piece[0] == number for piece in self._retransmissions)
        if not (is_due or any(flight.carries(number) for flight in self._flights.values())):
            self._retransmit(frame, [(number, 0, len(self._kept[number]), 0)])

    def _start_over(self) -> None:
        """A restarted receiver has lost all that waited in the old one."""
        self._flights.clear()
        self._out_of_retries.clear()
        self._retransmissions = [
            (number, 0, self._offset if number == self.sent else len(payload), 0)
            for number, payload in self._kept.items()
        ]

    def expire(self, before: int, repeat: bool) -> None:
        """Frames `before` this one are overdue. With `repeat`, they count as lost."""
        self._overdue_before = before
        while repeat and (frame := next(iter(self._flights), before)) < before:
            self._retransmit(frame, self._flights.pop(frame).segments())
            self._silent_frames += 1
            if self._silent_frames > _LONGEST_SILENCE:  # it answers only soundings now
                self._give_up(frame, ())
                self._known_floor = self.floor

    def _retransmit(self, frame: int, pieces: list[_Segment]) -> None:
        for number, start, stop, resent in pieces:
            if number not in self._kept:
                continue
            if resent < self._retries:
                insort(self._retransmissions, (number, start, stop, resent + 1))
            else:
                self._out_of_retries[number] = max(frame, self._out_of_retries.get(number, frame))

    def _give_up(self, frame: int, whole: Collection[int]) -> None:
        """Those out of retries that the user lacked after `frame`, if no more of them is due."""
        flying = (piece for flight in self._flights.values() for piece in flight.segments())
        on_their_way = {self.sent, *(piece[0] for piece in chain(self._retransmissions, flying))}
        for number, last_frame in list(self._out_of_retries.items()):
            if number in whole or number not in self._kept:
                del self._out_of_retries[number]
            elif last_frame <= frame and number not in on_their_way:
                del self._out_of_retries[number]
                size = len(self._kept.pop(number))
                self._kept_bytes, self.bytes = self._kept_bytes - size, self.bytes - size
                self.given_up += 1

    def stop_awaiting(self) -> None:
        """No acknowledgement will come, so let go of all that has been sent."""
        self.unconfirmed += len(self._kept) - bool(self._offset)
        self._flights.clear()
        self._release_below(self.sent)
        self._known_floor = self.sent

    def abandon(self) -> None:
        """Give up all that is left."""
        self.given_up += len(self)
        self.sent += len(self.queue)
        self._known_floor, self._offset = self.sent, 0
        self.bytes = self._kept_bytes = 0
        for held in (self.queue, self._kept, self._retransmissions, self._flights):
            held.clear()
