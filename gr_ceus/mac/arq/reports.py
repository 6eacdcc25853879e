"""Acknowledgements: what users say of the frames that they received."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gr_ceus.mac.cell import Station


class Acknowledgement(NamedTuple):
    """What a user has. All but `failed` is its whole state, so a lost report does no harm."""

    session: int  # the base station's
    receiver: int  # changes when the receiver restarts
    failed: Sequence[int]  # code blocks of the frame, counted through the user's streams
    expected: int | None  # the number of the next payload to deliver, modulo 2³²
    whole: Sequence[int]  # later payloads that it holds, counted from that one


class Report(NamedTuple):
    """How one user received one frame."""

    user: int
    frame: int
    streams: np.ndarray
    sinr_db: np.ndarray
    damaged: bool
    acknowledgement: Acknowledgement | None = None
    station: Station = Station()  # whose frame it was
    interfered: bool = False  # bursts or narrow interference hit the frame
    uneven_db: float | None = None  # how much less the streams support than flat ones at `sinr_db`


class Quality(NamedTuple):
    """One stream of a report, beside what the schedule had predicted."""

    user: int
    frame: int
    stream: int
    mcs: str
    predicted_sinr_db: float
    measured_sinr_db: float
