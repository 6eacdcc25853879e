"""The datasets of a recording. Each only ever grows."""

from typing import NamedTuple

import numpy as np

from gr_ceus.mac.arq.reports import Quality
from gr_ceus.mac.scheduler.journal import Entry


class Rated(NamedTuple):
    """A stream's measured SINR arrived, `at` seconds on the base station's clock."""

    at: float
    quality: Quality


class Dropped(NamedTuple):
    """So many messages could not be recorded."""

    at: float
    messages: int


Record = Entry | Rated | Dropped

NONE = -1


class Table(NamedTuple):
    dtype: np.dtype
    description: str


def _table(description: str, **columns: str) -> Table:
    return Table(np.dtype(list(columns.items())), description)


_WHEN = {"order": "i8", "at": "f8"}

# A dataset points only to those after it.
TABLES = {
    "schedules/index": _table(
        "A row for each schedule. Each first_x and n_x give its rows of the dataset x; "
        "selected users and those with data are both in users. sum_rate is in bit/s/Hz.",
        **_WHEN,
        schedule_id="i8",
        frame="i8",
        for_frame="i8",
        sum_rate="f8",
        n_subcarriers="i4",
        n_tx="i4",
        first_stream="i8",
        n_streams="i4",
        first_user="i8",
        n_users="i4",
        first_with_data="i8",
        n_with_data="i4",
        first_setting="i8",
        n_settings="i4",
    ),
    "schedules/loads": _table(
        "A row for each schedule that weighed the queues: its row of index, the resource elements "
        "of a stream and of the unbeamed part, and its seconds of air. Its rows of demands are "
        "those of its users with data.",
        schedule="i8",
        stream_elements="i8",
        unbeamed_elements="i8",
        seconds="f8",
        first_demand="i8",
    ),
    "estimates/index": _table(
        "A row for each row of h. 'time' is on the user's clock; 'frame' is the sounding's. "
        "noise_var and error_var are in the units of h.",
        **_WHEN,
        user="i4",
        time="f8",
        frame="i8",
        noise_var="f8",
        error_var="f8",
        n_subcarriers="i4",
        n_rx="i4",
        n_tx="i4",
    ),
    "estimates/compact": _table(
        "A row for each row of points: the estimate that came in that form.",
        estimate="i8",
        fft_len="i4",
        n_points="i4",
    ),
    "quality": _table(
        "A row for each stream of each frame that a user reported on.",
        **_WHEN,
        user="i4",
        frame="i8",
        stream="i4",
        mcs="S32",
        predicted_sinr_db="f8",
        measured_sinr_db="f8",
    ),
    "requests": _table(
        "A pipelined framer's requests for a schedule.",
        **_WHEN,
        frame="i8",
        oldest="i8",
        data_at="f8",
    ),
    "departures": _table("Users who were told to leave.", **_WHEN, user="i4"),
    "drops": _table("Where messages could not be recorded, and how many.", **_WHEN, messages="i8"),
    "schedules/streams": _table(
        "A row for each row of beams: its user, and its planned rate in bit/s/Hz.",
        user="i4",
        rate="f8",
    ),
    "schedules/demands": _table(
        "What a user had to send. 1e15 bits mean a full queue. efficiency is the payload bits "
        "that its streams had carried for each one planned. oldest_age is in seconds.",
        bits="f8",
        short_bits="f8",
        is_urgent="u1",
        efficiency="f8",
        queued_bytes="f8",
        oldest_age="f8",
    ),
    "schedules/users": Table(np.dtype("i4"), "Lists of user ids, end to end."),
    "schedules/settings": Table(
        np.dtype("u1"), "The scheduler's settings as text: a line of JSON for each change."
    ),
}

# These are made with their first row, which shows the shape.
STACKS = {
    "estimates/h": "Channels (estimate, subcarrier, rx, tx), for y = h x + noise.",
    "estimates/points": "Compact estimates (row, point, rx, tx), from which h was interpolated.",
    "schedules/beams": "The precoders' columns (stream, subcarrier, tx), with their power.",
    "schedules/sinr": "The planned SINR (stream, subcarrier), linear.",
}

DESCRIPTION = "\n".join(
    [
        "In the tables, 'order' counts the rows of all tables as they happened, 'at' is in seconds "
        "on the base station's clock, and -1 or NaN means none. Rows count from 0.",
        *(f"{name}: {table.description}" for name, table in TABLES.items()),
        *(f"{name}: {text} Smaller rows are padded with zeros." for name, text in STACKS.items()),
    ]
)
