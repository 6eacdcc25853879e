import numpy as np
import pmt
import pytest

from gr_ceus import blocks, messages
from gr_ceus.blocks.predictor import predictor
from tests.mac.motion import HORIZON, PERIOD, clarke, decibels, estimator, squared_error
from tests.rigs import pdu, post


class Predicting:
    def __init__(self, rig, **settings):
        self.block = predictor(**settings)
        self.out, self.status = rig.hear(self.block, "csi"), rig.hear(self.block, "status")
        rig.top.start()

    def send(self, user, h, **metadata):
        count = len(self.out)
        post(self.block, "csi", messages.write_estimate(user, h, **metadata))
        return messages.read_estimate(self.out[count])


@pytest.mark.parametrize(
    ("frame_period", "stamp"),
    [
        (0.0, lambda n: {"time": 1.7e9 + n * PERIOD, "frame": 7}),
        (PERIOD, lambda n: {"time": 5.0, "frame": (65_500 + n) % 65_536}),
        (PERIOD, lambda n: {"time": n * PERIOD, "frame": None}),
    ],
    ids=["by time", "by frame, across the wrap", "by time for lack of a frame"],
)
def test_each_estimate_comes_out_predicted_with_its_keys(rig, frame_period, stamp):
    predicting = Predicting(rig, horizon=HORIZON * PERIOD, frame_period=frame_period)
    channel, estimate, errors, reported = clarke(10), estimator(), [], []
    for n in range(45):
        out = predicting.send(3, estimate(channel(n), n), noise_var=0.01, **stamp(n))
        assert {"time": out.time, "frame": out.frame} == stamp(n)
        assert (out.user, out.noise_var) == (3, 0.01)
        errors.append(squared_error(out.h, channel(n + HORIZON)))
        reported.append(out.error_var)
    assert decibels(errors[30:]) < -18
    assert decibels(reported[30:]) == pytest.approx(decibels(errors[30:]), abs=2)


def test_without_keys_estimates_are_timed_by_arrival(rig):
    predicting, h, estimate = Predicting(rig, horizon=0.0), clarke(0)(0), estimator()
    outs = [predicting.send(0, estimate(h, n)) for n in range(30)]
    assert (outs[-1].time, outs[-1].frame) == (None, None)
    assert np.median([squared_error(out.h, h) for out in outs]) < 1e-3
    assert predicting.status.status_when("estimates", 30)["stale"] == 0


def test_stale_duplicate_and_bad_messages_are_counted(rig):
    predicting, channel = Predicting(rig), clarke(2)
    for n in [0, 1, 2, 4, 4, 3]:
        predicting.send(0, channel(n), time=n * PERIOD)
    post(predicting.block, "csi", pmt.PMT_T)
    post(predicting.block, "csi", pdu([1j], user=0, n_rx=1, n_tx=1, error_var=-1.0))
    assert (
        "'error_var' must be at least 0"
        in (predicting.status.status_when("rejected", 2)["last_error"])
    )
    predicting.send(1, channel(0), time=0.0)
    status = predicting.status.status_when("estimates", 7)
    assert (status["stale"], status["duplicates"], status["users"]) == (1, 1, 2)


def test_the_horizon_can_change_and_a_bad_one_is_refused(rig):
    with pytest.raises(ValueError, match="frame_period"):
        predictor(frame_period=-1)
    predicting, channel = Predicting(rig, horizon=0.0), clarke(5)
    for n in range(20):
        predicting.send(0, channel(n), time=n * PERIOD)
    predicting.block.set_horizon(8 * PERIOD)
    predicting.block.set_horizon(float("nan"))
    out = predicting.send(0, channel(20), time=20 * PERIOD)
    assert squared_error(out.h, channel(28)) < 0.1 * squared_error(out.h, channel(20))
    assert "horizon" in predicting.status.status_when("rejected", 1)["last_error"]


def test_a_scheduler_takes_its_output(rig):
    block, scheduler = predictor(), blocks.scheduler(mode="round", round_size=2)
    rig.top.msg_connect(block, "csi", scheduler, "csi")
    rig.held.append(block)
    schedules = rig.hear(scheduler, "schedule")
    for user in (4, 9):
        post(block, "csi", messages.write_estimate(user, clarke(0, user)(0), frame=0))
    rig.top.start()
    assert sorted(messages.read_schedule(schedules[0]).users) == [4, 9]
