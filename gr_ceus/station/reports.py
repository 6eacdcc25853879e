"""What users say of the frames that they received."""

from typing import NamedTuple

import numpy as np


class Report(NamedTuple):
    """How one user received one frame."""

    user: int
    frame: int
    streams: np.ndarray
    sinr_db: np.ndarray
    damaged: bool


class Quality(NamedTuple):
    """One stream of a report, beside what the schedule had predicted."""

    user: int
    frame: int
    stream: int
    mcs: str
    predicted_sinr_db: float
    measured_sinr_db: float
