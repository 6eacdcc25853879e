"""Puts samples on the air, and sends each user what it hears."""

import sys
import time
from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import zmq

from gr_ceus.host.throttled import Throttled
from gr_ceus.messages.samples import Tag, tag_header
from gr_ceus.sim.air.bursts import OPENING_KEYS, tags_within
from gr_ceus.sim.air.outlet import Outlet
from gr_ceus.sim.air.propagation import SLICE, Air
from gr_ceus.sim.air.socket_options import SocketOptions
from gr_ceus.wire.feedback import serialize_feedback


class _Message(NamedTuple):
    outlet: Outlet
    data: bytes | np.ndarray
    items: int = 1


class Broadcast:
    """A missing user is given `patience` seconds. `meanwhile` is called during any wait.

    In real time it never waits, and a slow user loses samples.
    """

    def __init__(
        self,
        context: zmq.Context,
        air: Air,
        options: SocketOptions,
        *,
        patience: float,
        meanwhile: Callable[[], object],
        warn: Callable[[str], object],
    ) -> None:
        self.air, self._options = air, options
        self._patience, self._meanwhile = patience, meanwhile
        self._warn, self._warn_of_overflow = Throttled(warn), Throttled(warn)
        self.slice = 2 * SLICE if options.real_time else SLICE
        """The most samples worked on at once, which bounds memory."""
        depth = 64 if options.real_time else 16  # messages, which are short in real time
        self.users = [
            Outlet(context, f"user {k}", options.host, options.port and options.port + k, depth)
            for k in range(air.n_users)
        ]
        self.estimates = None
        if options.estimates_every or options.estimates_at_soundings:
            self.estimates = Outlet(
                context, "estimates", options.host, options.estimates_port, depth // 4 * air.n_users
            )
        # Each cut has a cost, so it makes none for a tag that would change nothing.
        self._keys_that_act = {*OPENING_KEYS} if air.options.burst_start_lost else set()
        if options.redraw_at_soundings or options.estimates_at_soundings:
            self._keys_that_act.add("sounding")
        self._silence = np.zeros((SLICE, air.n_tx), np.complex64)
        self._waiting_tags: list[list[Tag]] = [[] for _ in self.users]
        self._started = time.monotonic()

    def idle_until(self, sample: int) -> None:
        while self.air.clock < sample:
            self._meanwhile()
            self.play(self._silence[: sample - self.air.clock], [])

    def play(self, samples: np.ndarray, tags: list[Tag]) -> None:
        marks = [tag for tag in tags if tag.key in self._keys_that_act]
        soundings = {tag.offset: tag.value for tag in marks if tag.key == "sounding"}
        bursts = {tag.offset for tag in marks if tag.key in OPENING_KEYS}
        cuts = sorted({*soundings, *bursts, len(samples)})
        done, every = 0, self._options.estimates_every
        while done < len(samples):
            if done in bursts:
                self.air.begin_burst()
            if done in soundings:
                self._sound(soundings[done])
            end = min(cuts[bisect_right(cuts, done)], done + self.slice)
            if every:
                if self.air.clock % every == 0:
                    self._publish_estimates()
                end = min(end, done + every - self.air.clock % every)
            self._carry(samples[done:end], tags_within(tags, done, end))
            done = end

    def _sound(self, frame: object) -> None:
        if self._options.redraw_at_soundings:
            self.air.redraw()
        if self._options.estimates_at_soundings:
            if type(frame) is not int or not 0 <= frame < 2**31:
                self._warn(f"a sounding tag holds no frame number: {frame!r:.60}")
                frame = None
            self._publish_estimates(frame)

    def _carry(self, samples: np.ndarray, tags: list[Tag]) -> None:
        tags = tags if self._options.pass_tags else []
        marks = np.array([tag.offset for tag in tags], int)
        outgoing = []
        for user, (y, places) in enumerate(self.air.carry(samples, marks)):
            outlet = self.users[user]
            header = (
                self._tag_header(user, tags, places, len(y)) if self._options.pass_tags else b""
            )
            outlet.items += len(y)
            if len(y):
                outgoing.append(_Message(outlet, header + y.tobytes() if header else y, len(y)))
        self._send(outgoing)

    def _tag_header(self, user: int, tags: list[Tag], places: np.ndarray, count: int) -> bytes:
        """For a user's next `count` items. A tag on a later item waits for it."""
        placed = [tag._replace(offset=int(at)) for tag, at in zip(tags, places, strict=True)]
        placed = self._waiting_tags[user] + placed
        self._waiting_tags[user] = tags_within(placed, count, sys.maxsize)
        return tag_header(self.users[user].items, tags_within(placed, 0, count))

    def _publish_estimates(self, frame: int | None = None) -> None:
        assert self.estimates
        reports = map(serialize_feedback, self.air.reports(frame))
        self._send([_Message(self.estimates, each) for each in reports])

    def _send(self, outgoing: list[_Message]) -> None:
        deadline = time.monotonic() + self._patience
        outlets = dict.fromkeys(message.outlet for message in outgoing)
        present = [outlet for outlet in outlets if not outlet.absent]
        for message in outgoing:
            if self._options.real_time:
                self._send_or_drop(message)
            else:
                message.outlet.send(message.data, deadline, self._meanwhile)
        if gone := [outlet for outlet in present if outlet.absent]:
            others = f" and {len(gone) - 1} more" * (len(gone) > 1)
            self._warn(
                f"nothing pulls from {gone[0].address} ({gone[0].name}){others}; "
                "dropping until something does"
            )

    def _send_or_drop(self, message: _Message) -> None:
        outlet = message.outlet
        if outlet.offer(message.data):
            outlet.flowing = True
        elif not outlet.has_peer():
            outlet.flowing = False
            outlet.absent = time.monotonic() > self._started + self._patience
        elif outlet.flowing:  # and not just in its handshake
            outlet.overflowed += message.items
            self._warn_of_overflow(
                f"overflow: what pulls from {outlet.address} ({outlet.name}) is too slow, "
                "and loses data; lower the sample rate"
            )
