"""What passes between the framer and the scheduler: a request, and a schedule."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gr_ceus.core.plan import Plan


class Request(NamedTuple):
    """Asks for the schedule of one frame. Its frame numbers do not wrap."""

    frame: int
    oldest: int | None = None  # hold the schedule until this sounding or a later one is answered
    data_at: float = 0.0  # from the frame's sounding to the middle of its data, in frames


@dataclass
class Schedule:
    """Who is served, and with what precoder. Users go by their ids, and rates are in bit/s/Hz."""

    schedule_id: int
    users: np.ndarray
    stream_users: np.ndarray
    precoder: np.ndarray  # (subcarrier, tx, stream)
    stream_rates: np.ndarray
    stream_sinr: np.ndarray  # (subcarrier, stream), linear
    frame: int | None  # the sounding frame that it answers
    for_frame: int | None = None  # the frame that it was requested for
    source: object = field(default=None, repr=False)  # the message that it came in
    unbeamed_sinr: dict[int, float] = field(default_factory=dict)  # who needs no beam; linear

    @classmethod
    def of(
        cls,
        plan: Plan,
        schedule_id: int,
        user_ids: np.ndarray | None,
        frame: int | None,
        for_frame: int | None,
    ) -> "Schedule":
        """`user_ids` gives the id of each index in `plan`. Without it, indices are ids."""
        precoder = np.array(plan.precoder, np.complex64, order="C", ndmin=3)
        users, owners = plan.users, plan.stream_users
        if user_ids is not None:
            users, owners = user_ids[users], user_ids[owners]
        sinr = plan.stream_sinr.reshape(len(precoder), len(owners))
        return cls(schedule_id, users, owners, precoder, plan.stream_rates, sinr, frame, for_frame)

    @property
    def sum_rate(self) -> float:
        """Of all streams."""
        return float(self.stream_rates.sum())
