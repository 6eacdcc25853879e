"""What a scheduler took in and what it made. In order, these entries repeat a run."""

from typing import Any, NamedTuple

from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.scheduler.schedule import Request, Schedule


class Taken(NamedTuple):
    """A CSI report arrived."""

    at: float  # on the scheduler's clock
    estimate: Estimate


class Left(NamedTuple):
    """A user was told to leave."""

    at: float
    user: int


class Requested(NamedTuple):
    """The framer asked for a schedule."""

    at: float
    request: Request


class Scheduled(NamedTuple):
    """A schedule was made, with these settings and these users' queues filled."""

    at: float
    schedule: Schedule
    settings: dict[
        str, Any
    ]  # those of `SchedulerConfig`, with a rule by its dotted name, and `seed`
    has_data: list[int] | None


Entry = Taken | Left | Requested | Scheduled
