from collections import deque

import numpy as np
import pytest

from gr_ceus.mac.config import FramerConfig
from gr_ceus.mac.link_adaptation import TARGET_BLER, LinkAdaptation
from gr_ceus.phy.fec import MCS_TABLE

PREDICTED_DB = 18.3


def run(biases_db, control=None, delay=1):
    """The codings chosen, and whether each failed, with reports `delay` frames late."""
    control, reports, chosen, failed = control or LinkAdaptation(FramerConfig()), deque(), [], []
    for bias_db in biases_db:
        (mcs,) = control.choose([0], np.full((1, 52), 10 ** (PREDICTED_DB / 10)), arq=True)
        chosen.append(-1 if mcs is None else mcs)
        failed.append(mcs is not None and MCS_TABLE[mcs].threshold_db > PREDICTED_DB - bias_db)
        reports.append((0, bias_db, float(failed[-1])))
        if len(reports) >= delay:
            control.report(*reports.popleft())
    return np.array(chosen), np.array(failed)


@pytest.mark.parametrize("spread_db", [1.0, 3.0])
def test_it_holds_its_error_rate(spread_db):
    _, failed = run(np.random.default_rng(0).normal(3, spread_db, 4000), delay=5)
    assert failed[200:].mean() == pytest.approx(TARGET_BLER, abs=0.03)


def test_a_steady_channel_gets_the_best_coding_that_fits():
    chosen, failed = run([2.0] * 100)
    assert not failed[5:].any()
    assert MCS_TABLE[chosen[-1] + 1].threshold_db > PREDICTED_DB - 2 - 0.25


@pytest.mark.parametrize("length", [1, 3, 20, 200])
@pytest.mark.parametrize("depth_db", [4.0, 15.0, 40.0])
def test_it_follows_a_dip_and_is_back_within_five_schedules(length, depth_db):
    chosen, failed = run([0.0] * 50 + [depth_db] * length + [0.0] * 30)
    assert (chosen[50 + length + 4 :] >= chosen[49] - 1).all()
    assert failed[50:].sum() <= 3 + 0.1 * length


def test_a_wider_margin_stays_in_hand():
    usual, wide = (
        run([0.0] * 500, LinkAdaptation(FramerConfig(margin_db=margin)))[0][-1]
        for margin in (1.5, 6.5)
    )
    assert MCS_TABLE[usual].threshold_db - MCS_TABLE[wide].threshold_db == pytest.approx(5, abs=1)


def test_a_prediction_that_is_too_low_for_a_moment_causes_no_overshoot():
    chosen, _ = run([-4.0] * 3 + [0.0] * 20, delay=4)
    assert chosen[4:].max() <= run([0.0] * 20)[0][-1] + 1
