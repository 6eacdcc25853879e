import subprocess
import sys

import numpy as np
import pytest

from gr_ceus.mac.csi.prediction import Arrival, Predictor, predictor
from tests.helpers import ROOT
from tests.mac.motion import (
    HORIZON,
    NOISE,
    OURS,
    clarke,
    decibels,
    estimator,
    gaussian,
    rays,
    redrawn,
    score,
    squared_error,
    stop_and_go,
    wiener,
)

FLAT = np.array([0])
WIFI = np.setdiff1d(OURS, [-21, -7, 7, 21])


def assert_honest(result, within=1.5):
    assert result.reported == pytest.approx(result.predicted, abs=within)


class Walker:
    """One user at 10 Hz, whose clock need not show the true time."""

    def __init__(self, soundings=40):
        self.predictor, self.channel, self.estimate = Predictor(), clarke(10), estimator()
        for time in range(soundings):
            self.sound(time)

    def sound(self, time, clock=None):
        h = self.estimate(self.channel(time), time)
        return self.predictor.observe(0, h, time if clock is None else clock, NOISE)

    def error(self, time, clock=None):
        h, _ = self.predictor.predict(0, (time if clock is None else clock) + HORIZON)
        return decibels(squared_error(h, self.channel(time + HORIZON)))


@pytest.mark.parametrize("stated", [NOISE, 0.0])
@pytest.mark.parametrize("doppler_hz", [0, 2, 5, 10, 20, 40])
def test_it_comes_near_the_wiener_predictor_and_knows_its_error(doppler_hz, stated):
    result = score(clarke(doppler_hz), stated=stated)
    assert result.predicted < wiener(doppler_hz) + 1
    assert_honest(result, 1.5 if doppler_hz else 3)


@pytest.mark.parametrize("horizon", [0, 2, 12.3])
def test_other_horizons(horizon):
    result = score(clarke(10), horizon=horizon)
    assert result.predicted < wiener(10, horizon=horizon) + 1
    assert_honest(result)


@pytest.mark.parametrize("doppler_hz", [2, 10, 20])
def test_it_is_of_use_from_the_tenth_sounding_and_honest_before(doppler_hz):
    assert score(clarke(doppler_hz), range(20), after=10).predicted < wiener(doppler_hz, 10) + 1
    early = score(clarke(doppler_hz), range(10), after=1)
    assert early.predicted < early.newest
    assert_honest(early, 4)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_rays_are_easier_than_clarke_fading(seed):
    result = score(rays(20, seed))
    assert result.predicted < wiener(20) - 8
    assert_honest(result, 4)


def test_a_user_who_starts_and_stops():
    channel = stop_and_go(clarke(10))
    assert score(channel, range(160), after=115).predicted < wiener(10) + 2
    assert score(channel, range(260), after=215).predicted < decibels(NOISE) - 3
    throughout = score(channel, range(300))
    assert throughout.predicted < throughout.newest - 8
    assert_honest(throughout, 3)


@pytest.mark.parametrize("numbers", [OURS, FLAT], ids=["multipath", "flat"])
@pytest.mark.parametrize("every", [1, 3, 50])
def test_block_fading_does_no_harm(every, numbers):
    result = score(redrawn(every, numbers=numbers), range(260), stated=0, numbers=numbers)
    assert result.predicted < result.newest + 0.1
    assert_honest(result)


def test_a_redraw_is_followed_at_once_and_costs_no_trust_afterwards():
    result = score(redrawn(50), range(140), after=100)
    assert result.predicted < decibels(NOISE) - 8
    assert result.reported < decibels(NOISE) - 5


@pytest.mark.parametrize(
    "kind",
    [
        {"numbers": FLAT},
        {"numbers": WIFI},
        {"numbers": np.arange(-24, 24)},
        {"numbers": np.fft.ifftshift(OURS)},
        {"numbers": np.arange(-150, 151)},
        {"numbers": np.array([-20, -7, 7, 20]), "subbands": True},
        {"numbers": OURS[::3], "subbands": True},
        {"numbers": OURS, "raw": True},
        {"numbers": OURS, "gain_db": 0.5},
    ],
    ids=["flat", "wifi", "48", "fft order", "301", "4 subbands", "18 subbands", "raw", "gain"],
)
def test_estimates_of_other_kinds(kind):
    result = score(clarke(10, numbers=kind["numbers"]), range(120), stated=0, **kind)
    assert result.predicted < wiener(10) + 1.5
    assert_honest(result)


@pytest.mark.parametrize("order", [np.asarray, np.fft.ifftshift])
def test_guard_bins_stay_zero(order):
    numbers = order(np.arange(-32, 32))
    used = np.isin(numbers, OURS)[:, None, None]
    channel, estimate = clarke(10, numbers=numbers), estimator(numbers=numbers)
    learner = Predictor()
    for time in range(50):
        learner.observe(0, estimate(channel(time), time) * used, time)
    h, _ = learner.predict(0, 49 + HORIZON)
    assert not (h * ~used).any()
    assert decibels(squared_error(h, channel(49 + HORIZON) * used, numbers)) < wiener(10) + 1.5


def test_a_small_array():
    result = score(clarke(10, numbers=FLAT, antennas=(1, 4)), numbers=FLAT)
    assert result.predicted < result.newest - 8


@pytest.mark.parametrize(
    "disturb",
    [
        lambda times, rng: times[rng.random(len(times)) > 0.3],
        lambda times, rng: times[np.argsort(times + 4 * rng.random(len(times)))],
        lambda times, rng: times.repeat(rng.integers(1, 3, len(times))),
        lambda times, rng: times + rng.uniform(-0.4, 0.4, len(times)),
        lambda times, rng: times[(times < 25) | (times > 45)],
        lambda times, rng: np.r_[times[:20], 1000 + times],
    ],
    ids=["missing", "out of order", "twice", "jitter", "a gap", "a long gap"],
)
def test_irregular_soundings(disturb):
    times = disturb(np.arange(160), np.random.default_rng(0))
    result = score(clarke(10), times, after=times.max() - 100)
    assert result.predicted < wiener(10) + 1.5
    assert_honest(result)


def test_arrivals_are_told_apart_and_a_duplicate_changes_nothing():
    walker = Walker()
    h = walker.estimate(walker.channel(41), 41)
    assert walker.predictor.observe(0, h, 41) is Arrival.NEWEST
    before = walker.error(41)
    assert walker.predictor.observe(0, 1j * h, 41) is Arrival.DUPLICATE
    assert walker.error(41) == before
    assert walker.sound(40) is Arrival.STALE


@pytest.mark.parametrize("clock", [-100, 30.5, 1e9])
def test_one_stray_time_loses_nothing(clock):
    walker = Walker()
    walker.sound(-100, clock)
    assert walker.error(39) < -17
    walker.sound(40)
    assert walker.error(40) < -17


@pytest.mark.parametrize("setback", [3, 20, 40, 10_000])
def test_a_clock_may_restart(setback):
    walker = Walker()
    for time in range(40, 60):
        walker.sound(time, time - setback)
    assert walker.error(59, 59 - setback) < -16


def test_the_sounding_period_may_change():
    times = np.r_[np.arange(0, 4, 0.1), np.arange(4, 120)]
    assert score(clarke(10), times).predicted < wiener(10) + 1


def test_a_new_shape_starts_afresh_and_users_can_be_forgotten():
    learner, h = Walker().predictor, gaussian(np.random.default_rng(0), 1, 1, 4)
    learner.observe(0, h, 40, 0.01)
    guess, error_var = learner.predict(0, 45)
    assert guess == pytest.approx(h, abs=1e-6) and error_var == pytest.approx(0.01)
    learner.forget(0)
    learner.forget(0)
    with pytest.raises(ValueError, match="user 0 cannot be predicted"):
        learner.predict(0, 45)


def test_units_do_not_matter_and_predicting_changes_nothing():
    channel, estimate, plain, scaled = clarke(5), estimator(), Predictor(), Predictor()
    for time in range(40):
        h = estimate(channel(time), time)
        plain.observe(0, h, time, NOISE)
        plain.predict(0, time + time % 7)
        scaled.observe(0, h * 2.0**-60, time / 1024 - 5, NOISE * 2.0**-120)
    h, error_var = plain.predict(0, 44)
    tiny, tiny_var = scaled.predict(0, 44 / 1024 - 5)
    assert tiny * 2.0**60 == pytest.approx(h, abs=1e-4)
    assert tiny_var * 2.0**120 == pytest.approx(error_var, rel=1e-3)


def test_the_longest_silent_users_make_room(monkeypatch):
    monkeypatch.setattr(predictor, "MAX_BYTES", 2**21)
    learner, h = Predictor(), clarke(0)(0)
    for user in range(1, 50):
        learner.observe(0, h, user)
        learner.observe(user, h, 0)
    assert 2 < len(learner) < 8
    assert 0 in learner and 49 in learner and 1 not in learner


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"h": np.ones((2, 8))}, r"h must be \(subcarrier, rx, tx\)"),
        ({"h": np.ones((0, 2, 8))}, r"got shape \(0, 2, 8\)"),
        ({"h": np.full((1, 2, 8), np.nan)}, "h must be finite"),
        ({"h": "channel"}, "h must be an array of numbers"),
        ({"time": np.inf}, "time must be a finite number"),
        ({"error_var": -1}, "error_var must be at least 0"),
    ],
)
def test_bad_input_is_named_and_loses_nothing(changes, cause):
    walker = Walker(20)
    before = walker.error(19)
    with pytest.raises(ValueError, match=cause):
        walker.predictor.observe(**{"user": 0, "h": walker.channel(20), "time": 20} | changes)
    assert walker.error(19) == before


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 1), (5, 1, 2), (6, 2, 4)])
def test_wild_input_gives_finite_results(shape):
    rng, learner = np.random.default_rng(shape), Predictor()
    h, time, noise = gaussian(rng, *shape), 0.0, 0.0
    for _ in range(600):
        if rng.random() < 0.05:
            h = gaussian(rng, *shape) * (rng.random(shape) < 0.7) * 10.0 ** rng.integers(-3, 4)
            noise = rng.choice([0, 1e-3, 1])
        time += rng.choice([1, 0, -3, 1e-9, 25, 1e4], p=[0.9, 0.02, 0.02, 0.02, 0.03, 0.01])
        stated = rng.choice([0, 1e-12, 1e9], p=[0.9, 0.05, 0.05])
        learner.observe(0, h + noise * gaussian(rng, *shape), time, stated)
        guess, error_var = learner.predict(0, time + rng.choice([0, 4.4, 1e30]))
        assert np.isfinite(guess).all() and 0 <= error_var < np.inf


def test_warming_up_leaves_nothing_to_compile():
    script = """
import gc, numba, numpy as np
from tests.mac.motion import clarke, score
from gr_ceus.mac.csi.prediction import warm_up
def compiled():
    kind = numba.core.dispatcher.Dispatcher
    return sum(len(each.signatures) for each in gc.get_objects() if isinstance(each, kind))
warm_up()
before = compiled()
for numbers in (np.array([0]), np.arange(4)):
    score(clarke(9, numbers=numbers), range(70), numbers=numbers, subbands=True, gain_db=1)
assert compiled() == before > 0
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0


@pytest.mark.parametrize("doppler_hz", [2, 10, 40])
def test_it_stays_near_the_wiener_predictor_when_fits_become_rarer(doppler_hz):
    result = score(clarke(doppler_hz), range(600), after=400)
    assert result.predicted < wiener(doppler_hz) + 1
    assert_honest(result)
