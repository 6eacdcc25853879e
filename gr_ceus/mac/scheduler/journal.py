"""What a scheduler took in and what it made. In order, these entries repeat a run."""

from typing import Any, NamedTuple

import numpy as np

from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.queues.backlog import Load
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
    settings: dict[str, Any]  # those of `SchedulerConfig` and `seed`, as `plain_value`s
    has_data: list[int] | None
    load: Load | None = None  # how much they had; recordings before release 0.4.0 lack it


Entry = Taken | Left | Requested | Scheduled


def plain_value(setting: Any) -> Any:
    """As JSON can hold it. A function goes by its dotted name."""
    if callable(setting):
        return f"{getattr(setting, '__module__', '')}.{getattr(setting, '__qualname__', 'rule')}"
    return setting.item() if isinstance(setting, np.generic) else setting
