"""A clock that stepped is told from a message that came late."""

import numpy as np
import pytest

from gr_ceus.mac.csi.store import Estimate, EstimateStore


def takes(*estimates):
    """Whether each (time, arrival, frame) is taken, after one of time 10,000 and frame 7."""
    store, taken = EstimateStore(2), []
    for time, arrival, frame in [(1e4, 0, 7), *estimates]:
        try:
            store.add(Estimate(0, np.ones((1, 1, 2)), time=time, frame=frame), arrival)
        except ValueError as error:
            assert "older than the one held" in str(error)
        taken.append(store.held[0].time == time)
    return taken[1:]


@pytest.mark.parametrize(
    "estimates, expected",
    [
        ([(1e4 - 3600, 0.01, None)], [True]),
        ([(1e4 - 1, 0.01, 8)], [True]),
        ([(1e4 - 1, 0.01, 6)], [False]),
        ([(1e4 - 2, 0.01, None), (1e4 - 1.99, 0.02, None)], [False, True]),
        ([(1e4 - 2, 0.01, None), (1e4 - 1.5, 0.0101, None), (1e4 - 1, 0.02, None)], [False] * 3),
    ],
    ids=["an hour", "a newer frame", "an older frame", "two seconds", "a backlog"],
)
def test_a_lower_time(estimates, expected):
    assert takes(*estimates) == expected
