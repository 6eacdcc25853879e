"""One user's payloads, from the queue until the user has them or they are given up."""

import math
from bisect import insort
from collections.abc import Collection
from itertools import chain
from typing import NamedTuple

import numpy as np

from gr_ceus.mac.arq.flight import Flight, Segment
from gr_ceus.mac.arq.reports import Acknowledgement
from gr_ceus.mac.arq.segments import (
    BLOCK,
    IN_ORDER,
    LINK_OVERHEAD,
    NUMBER,
    PIECE_OVERHEAD,
    RESENT,
    SOURCE,
    START,
    STOP,
    WHOLE_OVERHEAD,
    WINDOW,
    cut,
    nearest,
    write_blocks,
)
from gr_ceus.mac.queues.flows import Flow, FlowKey, Taken, UserQueue

_WINDOW_BYTES = 2**24  # sent and not acknowledged, which the receiver may have to hold too
_LONGEST_SILENCE = 64  # frames for a user in a row, all without an acknowledgement
_REMEMBERED_FLOWS = 1024


class Filled(NamedTuple):
    """Code blocks, end to end."""

    blocks: bytes
    carried: int  # bytes of payloads, new or repeated
    repeated: int
    unused: int  # bytes that were left empty for want of data


class _Marks(NamedTuple):
    """What ARQ remembers of a payload that is not plain."""

    link: int = IN_ORDER
    deadline: float = math.inf
    is_short: bool = False  # it left with all of a short flow, and is resent as soon as such


_PLAIN = _Marks()


def _air_bytes(segment: Segment) -> int:
    return segment[STOP] - segment[START] + PIECE_OVERHEAD + LINK_OVERHEAD


class ArqSender:
    """Selective-repeat ARQ for one user, at the base station.

    It numbers payloads as they leave the `queue`, cuts them into segments that fit the code blocks,
    and keeps them until they are acknowledged. Lost segments are retransmitted up to `retries`
    times. Short flows go first, then retransmissions, and then all else.

    A frame without an acknowledgement may have arrived. So a payload is given up only once the user
    has said that it lacks it, and empty frames ask the user until it has.
    """

    def __init__(self, user: int, retries: int) -> None:
        self.user, self._retries = user, retries
        self.queue = UserQueue()
        self.next_number = 0
        self.pieces = 0
        """Of payloads, sent in all."""
        self.repeated = 0
        """Those among them that were sent again."""
        self.given_up = 0
        self.unconfirmed = 0
        """Payloads let go without an acknowledgement, on a link that has none."""
        self._kept: dict[int, bytes] = {}  # by number, until they are acknowledged
        self._kept_bytes = 0
        self._marks: dict[int, _Marks] = {}
        self._last_numbers: dict[FlowKey, int] = {}
        self._unsent: list[Segment] = []  # the rest of payloads for which a frame had no room
        self._retransmissions: list[Segment] = []  # the oldest first
        self._flights: dict[int, Flight] = {}  # by frame
        self._out_of_retries: dict[int, int] = {}  # by number: the last frame that it went in
        self._receiver: int | None = None
        self._last_frame = self._acknowledged_frame = self._overdue_before = -1
        self._known_floor = 0  # that the receiver knows of
        self._silent_frames = 0

    def __len__(self) -> int:
        return len(self.queue) + len(self._kept)

    @property
    def sent(self) -> int:
        """Payloads whose last byte has been sent once."""
        return self.next_number - len(self._unsent)

    @property
    def queued(self) -> int:
        return self.queue.length + len(self._unsent)

    @property
    def held_bytes(self) -> int:
        return self.queue.bytes + self._kept_bytes

    @property
    def waiting_payload_bytes(self) -> int:
        """In the queue, or still to be sent or sent again."""
        return self.queue.bytes + sum(
            x[STOP] - x[START] for x in self._retransmissions + self._unsent
        )

    @property
    def floor(self) -> int:
        """The lowest sequence number that may still be sent or retransmitted."""
        return next(iter(self._kept), self.next_number)

    @property
    def has_data(self) -> bool:
        """Whether a frame for this user would carry anything of use."""
        if self._retransmissions or self._unsent or (self.queue.length and self._window_bytes > 0):
            return True
        # A frame tells the user of the floor, and draws an acknowledgement.
        is_awaited = self._flights and not self.has_flights_before(self._overdue_before)
        return not (is_awaited or self._is_in_step)

    @property
    def awaits_acknowledgements(self) -> bool:
        return bool(self._flights)

    @property
    def is_settled(self) -> bool:
        return not self.queue and self._is_in_step

    @property
    def _is_in_step(self) -> bool:
        """Whether both ends know what has become of every payload that was sent."""
        return not self._kept and self._known_floor >= self.next_number

    @property
    def _window_bytes(self) -> int:
        """So much may leave the queue at once, however small the payloads."""
        numbers = WINDOW - (self.next_number - self.floor)
        return min(numbers * WHOLE_OVERHEAD, _WINDOW_BYTES - self._kept_bytes)

    # Sending

    def waiting_bytes(self, most_short: int) -> tuple[int, int]:
        """All that waits to be sent, and the part of it that is short."""
        pending = self._retransmissions + self._unsent
        segments, flows = self._short(pending, most_short)
        short = sum(map(_air_bytes, segments)) + sum(flow.air_bytes for flow in flows)
        queued = self.queue.air_bytes if self._window_bytes > 0 else 0
        return sum(map(_air_bytes, pending)) + queued, short

    def is_lone_download(self, most_short: int) -> bool:
        """Then nothing in it is short, and none need look."""
        return not self._marks and len(self.queue.flows) == 1 and self.queue.bytes > most_short

    def _short(self, pending: list[Segment], most: int) -> tuple[list[Segment], list[Flow]]:
        """Everything, if it is no more than `most` bytes. Otherwise, what short flows have."""
        if self.queue.air_bytes + sum(map(_air_bytes, pending)) > most:
            pending = [x for x in pending if self._marks.get(x[NUMBER], _PLAIN).is_short]
        room = min(most - sum(map(_air_bytes, pending)), self._window_bytes)
        return pending, list(self.queue.short_flows(room))

    def fill(
        self,
        frame: int,
        size: int,
        keep: bool,
        n_blocks: int = 1,
        most_short: int = 0,
        only_short: bool = False,
    ) -> Filled:
        """Code blocks of `size` each. Flows that hold `most_short` bytes in all count as short.

        With `keep`, what they hold awaits an acknowledgement. Without, it is let go.
        """
        waiting, others = list[Segment](), self._retransmissions + self._unsent
        if not self.is_lone_download(most_short):
            waiting, flows = self._short(others, most_short)
            chosen = set(waiting)
            others = [each for each in others if each not in chosen]
            for flow in flows:
                waiting = waiting + self._number(self.queue.take_from(flow, flow.air_bytes), True)
        if not only_short:
            waiting, others = waiting + others, []
            room = size * n_blocks - sum(x[STOP] - x[START] + WHOLE_OVERHEAD for x in waiting)
            waiting += self._take(room)
        rows, parts = self._as_rows(waiting, size * n_blocks)
        segments = cut(rows, size, n_blocks)
        self._note_sent(segments, waiting, others)
        self._last_frame = frame
        if keep:
            self._flights.setdefault(frame, Flight()).add(segments, n_blocks)
        else:
            self.stop_awaiting()
        blocks, data = (
            np.empty((n_blocks, size), np.uint8),
            np.frombuffer(b"".join(parts), np.uint8),
        )
        carried, repeated, unused = write_blocks(segments, data, self.floor, self.user, blocks)
        is_dry = not (self._retransmissions or self._unsent or self.queue.length)
        return Filled(blocks.tobytes(), carried, repeated, unused * is_dry)

    def _take(self, room: int) -> list[Segment]:
        segments: list[Segment] = []
        while self.queue.length and (allowed := min(room, self._window_bytes)) > 0:
            size, count = self._kept_bytes, len(segments)
            for taken in self.queue.take(allowed):
                segments += self._number(taken, False)
            room -= self._kept_bytes - size + WHOLE_OVERHEAD * (len(segments) - count)
        return segments

    def _number(self, taken: Taken, is_short: bool) -> list[Segment]:
        key, payloads, deadlines, _ = taken
        first, floor = self.next_number, self.floor
        previous = self._last_numbers.get(key, -1)
        link = IN_ORDER if floor == first else first - previous if previous >= floor else 0
        if link != IN_ORDER or deadlines or is_short:
            for place in range(len(payloads) if deadlines or is_short else 1):
                deadline = deadlines[place] if deadlines else math.inf
                self._marks[first + place] = _Marks(IN_ORDER if place else link, deadline, is_short)
        if len(self._last_numbers) > _REMEMBERED_FLOWS + len(self._kept):
            self._last_numbers = {
                k: last for k, last in self._last_numbers.items() if last >= floor
            }
        self.next_number += len(payloads)
        self._last_numbers[key] = self.next_number - 1
        self._kept.update(enumerate(payloads, first))
        self._kept_bytes += sum(map(len, payloads))
        return [(number, 0, len(payload), 0) for number, payload in enumerate(payloads, first)]

    def _as_rows(self, waiting: list[Segment], room: int) -> tuple[np.ndarray, list[bytes]]:
        """The table that `cut` takes, and the bytes, of as many segments as might fit."""
        rows: list[int] = []
        parts, kept, marks = [], self._kept, self._marks
        for number, start, stop, resent in waiting:
            payload, link = kept[number], marks[number].link if number in marks else IN_ORDER
            rows += number, start, stop, resent, len(payload), link
            parts.append(payload[start:stop])
            if (room := room - (stop - start) - WHOLE_OVERHEAD) <= 0:
                break
        return np.array(rows, np.int64).reshape(-1, BLOCK), parts

    def _note_sent(
        self, segments: np.ndarray, waiting: list[Segment], others: list[Segment]
    ) -> None:
        """`segments` are the start of `waiting`. The rest of that stays, with the `others`."""
        if len(segments):
            last, stop = segments.item(-1, SOURCE), segments.item(-1, STOP)
            self.pieces += len(segments)
            if self._retransmissions:
                self.repeated += int(np.count_nonzero(segments[:, RESENT]))
            number, _, end, resent = waiting[last]
            waiting = [(number, stop, end, resent)] * (stop < end) + waiting[last + 1 :]
        left = sorted(waiting + others)
        self._retransmissions = [each for each in left if each[RESENT]]
        self._unsent = [each for each in left if not each[RESENT]]

    def begin_burst(self, now: float) -> None:
        """What is past its lifetime is not sent again. It is given up unless it has arrived."""
        self.queue.now = now
        pending = chain(self._retransmissions, self._unsent) if self._marks else ()
        if outlived := {x[0] for x in pending if self._marks.get(x[0], _PLAIN).deadline <= now}:
            self._out_of_retries |= dict.fromkeys(outlived, self._last_frame)
            self._withdraw(outlived)

    def _withdraw(self, numbers: Collection[int]) -> None:
        """Send no more of these, nor of any that is no longer kept."""
        for pending in (self._retransmissions, self._unsent):
            pending[:] = [
                x for x in pending if x[NUMBER] in self._kept and x[NUMBER] not in numbers
            ]

    def _release(self, numbers: Collection[int]) -> list[bytes]:
        released = [self._kept.pop(number) for number in numbers if number in self._kept]
        self._kept_bytes -= sum(map(len, released))
        for number in numbers if self._marks else ():
            self._marks.pop(number, None)
        return released

    # What comes back, or does not

    def acknowledge(self, frame: int, heard: Acknowledgement) -> list[bytes]:
        """Returns the payloads that are now known to have arrived."""
        arrived: list[bytes] = []
        if frame <= self._acknowledged_frame:
            return arrived  # a later one has overtaken it, and said all that it says
        self._acknowledged_frame, self._silent_frames = frame, 0
        if self._receiver not in (None, heard.receiver):
            self._start_over()
        self._receiver = heard.receiver
        whole: set[int] = set()
        if heard.expected is not None:
            self._known_floor = nearest(heard.expected, self.next_number, 32)
            whole = {self._known_floor + ahead for ahead in heard.whole}
            arrived = self._release(range(self.floor, min(self._known_floor, self.next_number)))
        # An earlier frame without an acknowledgement was missed, or that was lost.
        for each in [each for each in self._flights if each <= frame]:
            flight = self._flights.pop(each)
            if each < frame or heard.failed:
                self._retransmit(
                    each, flight.segments(set(heard.failed) if each == frame else None)
                )
        self._withdraw(whole)
        if self._out_of_retries:
            self._give_up(frame, whole)
        self._resend_if_forgotten(frame, self._known_floor)
        return arrived

    def _resend_if_forgotten(self, frame: int, number: int) -> None:
        """The user waits for this payload. Its start may have gone out without being kept."""
        if number not in self._kept or number in self._out_of_retries:
            return
        is_due = any(piece[0] == number for piece in self._retransmissions + self._unsent)
        if not (is_due or any(flight.carries(number) for flight in self._flights.values())):
            self._retransmit(frame, [(number, 0, len(self._kept[number]), 0)])

    def _start_over(self) -> None:
        """A restarted receiver has lost all that waited in the old one."""
        self._flights.clear()
        self._out_of_retries.clear()
        unsent_from = {number: start for number, start, _, _ in self._unsent}
        self._retransmissions = [
            (number, 0, unsent_from.get(number, len(payload)), 1)
            for number, payload in self._kept.items()
            if unsent_from.get(number) != 0
        ]

    def has_flights_before(self, frame: int) -> bool:
        return next(iter(self._flights), frame) < frame

    def expire(self, before: int, repeat: bool) -> None:
        """Frames `before` this one are overdue. With `repeat`, they count as lost."""
        self._overdue_before = before
        while repeat and (frame := next(iter(self._flights), before)) < before:
            self._retransmit(frame, self._flights.pop(frame).segments())
            self._silent_frames += 1
            if self._silent_frames > _LONGEST_SILENCE:  # it answers only soundings now
                self._give_up(frame, ())
                self._known_floor = self.floor

    def _retransmit(self, frame: int, pieces: list[Segment]) -> None:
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
        on_their_way = {piece[0] for piece in chain(self._retransmissions, self._unsent, flying)}
        for number, last_frame in list(self._out_of_retries.items()):
            if number in whole or number not in self._kept:
                del self._out_of_retries[number]
            elif last_frame <= frame and number not in on_their_way:
                del self._out_of_retries[number]
                self._release([number])
                self.given_up += 1

    def stop_awaiting(self) -> None:
        """No acknowledgement will come, so let go of all that has been sent."""
        whole = self._kept.keys() - {each[NUMBER] for each in self._unsent}
        self.unconfirmed += len(whole)
        self._release(whole)
        self._flights.clear()
        self._out_of_retries.clear()
        self._known_floor = self.floor

    def abandon(self) -> None:
        """Give up all that is left."""
        self.given_up += len(self)
        self._known_floor = self.next_number = self.next_number + len(self.queue)
        self._release(list(self._kept))
        for held in (self.queue, self._unsent, self._retransmissions, self._flights):
            held.clear()
