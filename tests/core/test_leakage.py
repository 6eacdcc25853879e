"""Scheduling on estimates with errors, scored on the true channel with MMSE receivers."""

import numpy as np
import pytest

import gr_ceus
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES
from gr_ceus.core.selection import thinning
from tests.helpers import rayleigh

POWER = 100.0
CODING_GAP = 10**0.35
ERRORS = [0.001, 0.01, 0.05, 0.1, 0.2, 0.5, 0.9, np.geomspace(0.001, 0.9, 10)]


def wideband(seed):
    """Ten users on 52 subcarriers of eight taps."""
    return np.fft.fft(rayleigh(10, 8, 2, 8, seed=seed) / 8**0.5, 64, axis=1)[:, np.r_[-26:0, 1:27]]


def draws(error_var, count=6):
    """(estimate, true channel), where the true channel has unit variance."""
    share = np.reshape(error_var, (-1, 1, 1, 1))
    for seed in range(count):
        estimate = wideband(seed) * (1 - share) ** 0.5
        yield estimate, estimate + wideband(100 + seed) * share**0.5


def mmse_sinr(H, plan):
    heard = H[plan.stream_users].swapaxes(0, 1) @ plan.precoder[:, None]
    own = np.einsum("flal->fla", heard)[..., None]
    others = heard @ heard.conj().swapaxes(2, 3) - own @ own.conj().swapaxes(2, 3)
    return (own.conj() * np.linalg.solve(np.eye(H.shape[2]) + others, own)).sum(axis=(2, 3)).real


def link_rate(H, plan):
    return np.log2(1 + mmse_sinr(H, plan) / CODING_GAP).mean(axis=0).sum()


@pytest.mark.parametrize("error_var", ERRORS)
@pytest.mark.parametrize("algorithm", ["conditional_entropy", "streams"])
def test_it_matches_the_better_of_one_user_and_error_as_noise(algorithm, error_var):
    rates = []
    for estimate, H in draws(error_var):
        as_noise = estimate / np.sqrt(1 + POWER * np.reshape(error_var, (-1, 1, 1, 1)))
        plans = [
            gr_ceus.schedule(estimate, POWER, algorithm, error_var=error_var),
            gr_ceus.schedule(estimate, POWER, algorithm, max_users=1),
            gr_ceus.schedule(as_noise, POWER, algorithm),
        ]
        rates.append([link_rate(H, plan) for plan in plans])
    aware, *simpler = np.mean(rates, axis=0)
    assert aware >= 0.99 * max(simpler)


@pytest.mark.parametrize("error_var", ERRORS)
@pytest.mark.parametrize(
    "options",
    [{}, {"algorithm": "streams"}, {"scheme": "zf"}, {"power_limit": "per_antenna"}],
    ids=str,
)
def test_the_predicted_sinr_is_near_the_achieved_one(options, error_var):
    misses = []
    for estimate, H in draws(error_var):
        plan = gr_ceus.schedule(estimate, POWER, error_var=error_var, **options)
        misses.append(10 * np.log10((1 + plan.stream_sinr) / (1 + mmse_sinr(H, plan))).mean())
    assert abs(np.mean(misses)) < 1


@pytest.mark.parametrize("algorithm", RULES)
def test_no_error_changes_nothing(algorithm):
    H = rayleigh(8, 3, 2, 6)
    plain = gr_ceus.schedule(H, POWER, algorithm, rng=0)
    for none in (0, np.zeros(8)):
        plan = gr_ceus.schedule(H, POWER, algorithm, rng=0, error_var=none)
        np.testing.assert_array_equal(plan.precoder, plain.precoder)
        np.testing.assert_array_equal(plan.stream_sinr, plain.stream_sinr)
    faint = gr_ceus.schedule(H, POWER, algorithm, rng=0, error_var=1e-12)
    assert faint.sum_rate == pytest.approx(plain.sum_rate, rel=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("algorithm", [*RULES, lambda problem: [3, 1, 0]])
def test_fast_users_are_served_alone(algorithm, scheme):
    H, options = rayleigh(4, 2, 2, 6) * 0.5**0.5, {"rng": 0, "error_var": 0.5}
    plan = gr_ceus.schedule(H, POWER, algorithm, scheme, **options)
    assert len(plan.users) == 1
    assert list(gr_ceus.select_users(H, POWER, algorithm, scheme, **options)) == list(plan.users)


def test_slow_users_keep_their_gain_and_a_fast_one_with_weight_gets_a_slot():
    H, error_var = wideband(0), np.r_[[0.5] * 7, [1e-4] * 3]
    plan = gr_ceus.schedule(H, POWER, error_var=error_var)
    assert sorted(plan.users) == [7, 8, 9]
    assert plan.sum_rate > 0.99 * gr_ceus.precode(H, plan.users, POWER).sum_rate
    weights = np.r_[2.5, np.ones(9)]
    assert list(gr_ceus.select_users(H, POWER, weights=weights, error_var=error_var)) == [0]


def test_precode_moves_power_from_a_fast_user_to_a_slow_one():
    plan = gr_ceus.precode(wideband(0), [4, 2], 10.0, error_var=np.eye(10)[4] * 4)
    powers = np.bincount(plan.stream_users, (np.abs(plan.precoder) ** 2).sum(axis=1).mean(axis=0))
    assert powers.sum() == pytest.approx(10.0)
    assert powers[2] > 1.5 * powers[4]


def test_guard_bins_do_not_dilute_the_model():
    H = wideband(0)
    plan = gr_ceus.schedule(np.concatenate([H, H * np.nan], axis=1), POWER, error_var=0.05)
    assert not plan.precoder[52:].any()
    assert plan.sum_rate == pytest.approx(gr_ceus.schedule(H, POWER, error_var=0.05).sum_rate / 2)


def test_round_robin_still_reaches_everyone():
    H = rayleigh(8, 2, 8)
    turns = [gr_ceus.select_users(H, POWER, "round_robin", turn=t, error_var=1) for t in range(8)]
    assert set(np.concatenate(turns)) == set(range(8))


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, [0.1] * 3, [[0.1] * 4], 1j, "0.1", True])
def test_a_bad_variance_is_named(bad):
    H = rayleigh(4, 2, 4)
    with pytest.raises(ValueError, match="error_var"):
        gr_ceus.schedule(H, POWER, error_var=bad)
    with pytest.raises(ValueError, match="error_var"):
        gr_ceus.precode(H, [0], POWER, error_var=bad)


@pytest.mark.parametrize("algorithm", ["conditional_entropy", "streams", "round_robin"])
@pytest.mark.parametrize("weights", [None, np.geomspace(1e-3, 1e3, 10)], ids=["equal", "weighted"])
def test_the_bound_on_a_lone_user_changes_no_choice(algorithm, weights, monkeypatch):
    def choices():
        return [
            gr_ceus.select_users(H, POWER, algorithm, weights=weights, error_var=error).tolist()
            for error in ERRORS
            for H, _ in draws(error, 3)
        ]

    bounded = choices()
    monkeypatch.setattr(thinning, "_most_alone", lambda *_: np.inf)
    assert bounded == choices()
