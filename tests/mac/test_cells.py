"""A base station and feedback that is not for it."""

import numpy as np
import pytest

from gr_ceus.mac.arq.reports import Report
from gr_ceus.mac.cell import ForeignFeedback, Station
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.link_adaptation import OuterLoop
from gr_ceus.mac.transmitter import Transmitter

H = np.ones((1, 1, 2))


@pytest.fixture
def station():
    station = Transmitter(n_tx=2, cell_id=5, pipelined=True)
    station.framer.session = 9
    station.samples(0.0)
    return station


@pytest.mark.parametrize("named", [Station(), Station(5, 9), Station(5), Station(None, 9)])
def test_its_own_feedback_and_that_without_a_name_are_taken(station, named):
    station.scheduler.take(Estimate(0, H, station=named), 0.0)
    assert list(station.scheduler.store.held) == [0]


@pytest.mark.parametrize("named", [Station(6, 9), Station(5, 8), Station(0)])
def test_anothers_is_refused(station, named):
    with pytest.raises(ForeignFeedback):
        station.scheduler.take(Estimate(0, H, station=named), 0.0)
    with pytest.raises(ForeignFeedback):
        station.framer.hear(Report(0, 0, np.zeros(1), np.zeros(1), False, None, named))
    assert not station.scheduler.store.held


@pytest.mark.parametrize("noises, trouble", [((1, 2), "user 3"), ((1, 1), None), ((1,), None)])
def test_two_receivers_with_one_id_are_named(station, noises, trouble):
    for frame in range(6):
        for noise_var in noises:
            station.scheduler.take(Estimate(3, H, noise_var, frame=frame), 0.0)
    assert trouble in station.scheduler.trouble if trouble else not station.scheduler.trouble


def test_the_rate_returns_soon_after_interference():
    loop = OuterLoop(0.0, 0.2)
    for _ in range(100):
        loop.add(6.0, 0.5, interfered=True)
    assert loop.back_off_db > 10
    for _ in range(7):
        loop.add(0.0, 0.0)
    assert loop.back_off_db < 0.5
