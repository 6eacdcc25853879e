"""Finds bursts in a tagged stream, as a USRP sink does, however it was split into messages."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.messages.samples import Tag

OPENING_KEYS = ("tx_time", "packet_len", "tx_sob")


@dataclass
class TaggedBurst:
    time: Fraction | None
    """Its `tx_time` in seconds. A float would round the wall clock by a sample."""
    missing: float
    """How many samples are still to come; infinite if no tag gave its length."""
    dropped: bool = False


class BurstPart(NamedTuple):
    """The part of a message that lies in one burst, or outside any."""

    samples: np.ndarray
    tags: list[Tag]
    burst: TaggedBurst | None = None
    first: bool = False
    last: bool = False
    cut_short: bool = False


def tags_within(tags: list[Tag], start: int, end: int) -> list[Tag]:
    """Those of the ordered `tags` that lie in start:end, counted from `start`."""
    first, last = (bisect_left(tags, edge, key=lambda tag: tag.offset) for edge in (start, end))
    return [Tag(tag.offset - start, tag.body) for tag in tags[first:last]]


class BurstFinder:
    def __init__(self, warn: Callable[[str], object]) -> None:
        self._warn = warn
        self._open: TaggedBurst | None = None

    def pieces(self, samples: np.ndarray, tags: list[Tag]) -> Iterator[BurstPart]:
        cuts = {tag.offset for tag in tags if tag.key in OPENING_KEYS}
        cuts |= {tag.offset + 1 for tag in tags if tag.key == "tx_eob"}
        for start, end in pairwise(sorted({0, *cuts, len(samples)})):
            yield from self._between_cuts(samples[start:end], tags_within(tags, start, end))

    def _between_cuts(self, samples: np.ndarray, tags: list[Tag]) -> Iterator[BurstPart]:
        opening = {tag.key: tag.value for tag in tags if tag.key in OPENING_KEYS}
        if opening:
            if self._open:
                if cut_short := math.isfinite(self._open.missing):
                    self._warn(f"a burst ended {self._open.missing:,} samples short of packet_len")
                yield BurstPart(samples[:0], [], self._open, last=True, cut_short=cut_short)
            self._open = TaggedBurst(
                self._time(opening.get("tx_time")), self._length(opening.get("packet_len"))
            )
        count = 0
        if burst := self._open:
            count = int(min(len(samples), burst.missing))
            burst.missing -= count
            last = not burst.missing or any(tag.key == "tx_eob" for tag in tags)
            if last:
                self._open = None
            yield BurstPart(
                samples[:count], tags_within(tags, 0, count), burst, bool(opening), last
            )
        if count < len(samples):
            yield BurstPart(samples[count:], tags_within(tags, count, len(samples)))

    def _time(self, value: Any) -> Fraction | None:
        match value:
            case None:
                return None
            case [int(seconds), float(fraction)] if math.isfinite(fraction):
                return seconds + Fraction(fraction)
        self._warn(f"ignored a tx_time that is not (whole seconds, fraction): {value!r:.60}")
        return None

    def _length(self, value: Any) -> float:
        if type(value) is int and value > 0:
            return value
        if value is not None:
            self._warn(f"ignored a packet_len that is not a positive integer: {value!r:.60}")
        return math.inf
