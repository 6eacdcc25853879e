"""A schedule as the framer is given it."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Schedule:
    schedule_id: int
    users: np.ndarray
    stream_users: np.ndarray
    precoder: np.ndarray  # (subcarrier, tx, stream)
    stream_rates: np.ndarray
    stream_sinr: np.ndarray  # (subcarrier, stream), linear
    frame: int | None  # the sounding frame that it answers
    for_frame: int | None = None  # the frame that it was requested for
    source: object = field(default=None, repr=False)  # the message that it came in

    @property
    def sum_rate(self) -> float:
        return float(self.stream_rates.sum())
