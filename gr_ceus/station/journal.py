"""What a scheduler took in and what it made. In order, these entries repeat a run."""

from typing import Any, NamedTuple

from gr_ceus.station.estimates import Estimate
from gr_ceus.station.pacing import Request
from gr_ceus.station.schedules import Schedule


class Taken(NamedTuple):
    at: float  # on the scheduler's clock
    estimate: Estimate


class Left(NamedTuple):
    at: float
    user: int


class Requested(NamedTuple):
    at: float
    request: Request


class Scheduled(NamedTuple):
    at: float
    schedule: Schedule
    settings: dict[str, Any]  # those of `Settings`, with a rule by its dotted name, and `seed`
    has_data: list[int] | None


Entry = Taken | Left | Requested | Scheduled
