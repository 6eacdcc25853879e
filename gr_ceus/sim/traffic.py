"""Test traffic, for blocks and studies alike: which payloads arrive when, and the check of each."""

import hashlib
import heapq
import math
import re
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gr_ceus.mac.queues.backlog import Backlog
from gr_ceus.settings import limits
from gr_ceus.settings.checks import with_suffix

VOICE_BYTES, VOICE_PERIOD = 200, 0.02
FILE_BYTES = 500_000  # as in FTP model 3 of 3GPP TR 36.872
_MOST_RATE = 1e9
_MOST_ARRIVALS = 1e6  # in a second, for all users
_TERM = re.compile(r"(\d{0,9})(?:(full|idle|voice)|(cbr|poisson|ftp)@(.+))")
_STARTS = 2**16
_HEAD = struct.Struct(">II")
_RANDOM = memoryview(hashlib.shake_128(b"traffic").digest(_STARTS + limits.MAX_PAYLOAD_BYTES))


def numbered_payload(user: int, serial: int, size: int) -> bytes:
    """A four-byte serial number, then bytes that follow from it and the user."""
    check = zlib.crc32(serial.to_bytes(4, "big"), user)
    start = check % _STARTS
    return _HEAD.pack(serial, check) + _RANDOM[start : start + size - _HEAD.size]


def serial_of(payload: bytes) -> int:
    return int.from_bytes(payload[:4], "big")


def check_payload(user: int, payload: bytes) -> None:
    """Raises `ValueError` unless every byte is that of a `numbered_payload` for `user`."""
    size = len(payload)
    if size < _HEAD.size or payload != numbered_payload(user, serial_of(payload), size):
        raise ValueError(f"user {user} received bytes that no traffic source sent to it")


class Model(NamedTuple):
    """One user's kind of traffic."""

    kind: str
    rate: float = 0.0  # bit/s


def read_traffic(text: str, name: str = "traffic", n_users: int = 0) -> list[Model]:
    """Each user's model, from a text such as "3full+7voice".

    A last term without a count is for all that are left of `n_users`, and any other for one.
    """
    if not isinstance(text, str):
        raise ValueError(f"{name} must be a text such as 3full+7voice; got {text!r:.40}")
    terms = re.split(r"(?<![\d.]e)\+", "".join(text.split()) or "full")
    models: list[Model] = []
    for place, term in enumerate(terms, 1):
        if not (parts := _TERM.fullmatch(term)):
            raise ValueError(
                f"{name}: {term!r:.40} is not a count of users and one of full, idle, voice, "
                "cbr@RATE, poisson@RATE and ftp@RATE, as in 3full+7voice or 4cbr@2M"
            )
        rate = with_suffix(parts[4], f"each rate in {name}") if parts[4] else 0.0
        if parts[4] and not 1 <= rate <= _MOST_RATE:
            raise ValueError(f"{name}: a rate must be from 1 to 1G bit/s; got {parts[4]!s:.40}")
        left = max(n_users - len(models), 1) if place == len(terms) else 1
        if (count := int(parts[1] or left)) + len(models) > limits.MAX_USERS:
            raise ValueError(f"{name} names more than {limits.MAX_USERS:,} users")
        models += [Model(parts[2] or parts[3], rate)] * count
    if not models:
        raise ValueError(f"{name} names no user")
    return models


class Arrival(NamedTuple):
    """Payloads that came together, perhaps earlier than the time that was asked about."""

    user: int
    payloads: list[bytes]
    time: float


class File(NamedTuple):
    """One download of an `ftp` user."""

    user: int
    time: float  # of its arrival
    number: int  # among that user's files


class Traffic:
    """The payloads of users 0, 1, 2 and so on. Times are seconds from the start, on any clock.

    Full queues and files wait for room, as TCP would. All else comes whether there is room or not.
    """

    def __init__(self, models: list[Model], payload_bytes: int, seed: int = 0) -> None:
        self.models, self.payload_bytes = models, payload_bytes
        self.offered = [0] * len(models)
        self.files: deque[File] = deque(maxlen=100_000)
        self.payloads_in_a_file = math.ceil(FILE_BYTES / payload_bytes)
        self._wanted = {u: 0 for u, model in enumerate(models) if model.kind == "ftp"}
        # For each user who waits for room: the payloads in all, for which there is some.
        self._allowed = {u: 0 for u, model in enumerate(models) if model.kind in ("full", "ftp")}
        timed = [u for u, model in enumerate(models) if model.kind not in ("full", "idle")]
        if sum(1 / self._mean_gap(user) for user in timed) > _MOST_ARRIVALS:
            raise ValueError(
                f"the traffic has more than {_MOST_ARRIVALS:,.0f} payloads a second; "
                "lower its rates, or make the payloads larger"
            )
        # One generator each, so that a user's arrivals do not depend on who else is there.
        self._rngs = {user: np.random.default_rng([seed, user]) for user in timed}
        self._next = sorted((self._gap(user, is_first=True), user) for user in timed)  # a heap

    @property
    def next_time(self) -> float | None:
        return self._next[0][0] if self._next else None

    def _mean_gap(self, user: int) -> float:
        kind, rate = self.models[user]
        if kind == "voice":
            return VOICE_PERIOD
        return 8 * self.payload_bytes * (self.payloads_in_a_file if kind == "ftp" else 1) / rate

    def _gap(self, user: int, is_first: bool = False) -> float:
        if self.models[user].kind in ("poisson", "ftp"):
            return self._rngs[user].exponential(self._mean_gap(user))
        return self._mean_gap(user) * (self._rngs[user].random() if is_first else 1)

    def due(self, now: float) -> Iterator[Arrival]:
        """All that has arrived by `now`, and has not been given before."""
        while self._next and self._next[0][0] <= now:
            time, user = self._next[0]
            heapq.heapreplace(self._next, (time + self._gap(user), user))
            if user in self._wanted:
                self.files.append(File(user, time, self._wanted[user] // self.payloads_in_a_file))
                self._wanted[user] += self.payloads_in_a_file
                yield from self._as_room_allows(user, time)
            else:
                yield from self._up_to(user, self.offered[user] + 1, time)

    def top_up(self, backlog: Backlog, now: float) -> Iterator[Arrival]:
        """All that waits for room, and now has it."""
        room = backlog.capacity(self.payload_bytes)
        for user in self._allowed:
            # Counting from what has left the queue allows for payloads still on their way to it.
            if counts := backlog.plain_counts(user):
                self._allowed[user] = counts[0] + room
            elif not self.offered[user]:
                self._allowed[user] = room
            yield from self._as_room_allows(user, now)

    def _as_room_allows(self, user: int, time: float) -> Iterator[Arrival]:
        allowed = self._allowed[user]
        return self._up_to(user, min(allowed, self._wanted.get(user, allowed)), time)

    def _up_to(self, user: int, count: int, time: float) -> Iterator[Arrival]:
        size = VOICE_BYTES if self.models[user].kind == "voice" else self.payload_bytes
        first, self.offered[user] = self.offered[user], max(self.offered[user], count)
        if serials := range(first, count):
            yield Arrival(user, [numbered_payload(user, x % 2**32, size) for x in serials], time)
