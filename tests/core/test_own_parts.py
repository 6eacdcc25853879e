"""`greedy` under weights, and `linear_precoder`."""

import warnings

import numpy as np
import pytest

import gr_ceus
from tests.helpers import achieved_rates, rayleigh

LOSSES = 10 ** (np.linspace(25, -5, 12) / 20)[:, None, None]


def geometric_mean_under_fairness(rule, n_rx=1):
    mean, rates = np.zeros(12), []
    for H in rayleigh(400, 12, n_rx, 4) * LOSSES:
        plan = gr_ceus.schedule(H, 1.0, rule, weights=1 / (mean + 1e-3))
        rates.append(np.bincount(plan.stream_users, plan.stream_rates, 12))
        mean += (rates[-1] - mean) / 50
    return np.exp(np.log(np.mean(rates[100:], axis=0)).mean())


def gain_outside(problem, chosen):
    h = problem.h[:, 0]
    if len(chosen):
        h = h - h @ np.linalg.pinv(rows := np.concatenate(h[chosen])) @ rows
    return (abs(h) ** 2).sum(axis=(1, 2))


def rate_outside(problem, chosen):
    return np.log2(1 + gain_outside(problem, chosen) * problem.power / 4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-6, 1, 2e7])
def test_a_rate_does_as_well_through_greedy_as_weighted_by_hand(unit):
    plain = gr_ceus.greedy(lambda *terms: unit * rate_outside(*terms))
    by_hand = gr_ceus.greedy(
        lambda problem, chosen: problem.weights * rate_outside(problem, chosen)
    )
    assert geometric_mean_under_fairness(plain) == geometric_mean_under_fairness(by_hand)


@pytest.mark.parametrize("score", [gain_outside, lambda *terms: rate_outside(*terms) - 99])
def test_a_score_that_is_no_rate_is_warned_of_only_where_it_matters(score):
    H, weights = rayleigh(12, 1, 4), np.arange(1, 13)
    with pytest.warns(UserWarning, match="kind="):
        guessed = gr_ceus.select_users(H, 10.0, gr_ceus.greedy(score), weights=weights)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gr_ceus.select_users(H, 10.0, gr_ceus.greedy(score))
        told = gr_ceus.select_users(H, 10.0, gr_ceus.greedy(score, kind="rank"), weights=weights)
    assert guessed.tolist() == told.tolist()


@pytest.mark.parametrize("n_rx", [1, 2])
def test_the_compared_rules_are_not_handicapped_by_fairness(n_rx):
    ours = geometric_mean_under_fairness("conditional_entropy", n_rx)
    for rule in ("c_algorithm", "n_algorithm", "row_norm", "upper_bound", "chordal"):
        assert geometric_mean_under_fairness(rule, n_rx) > 0.93 * ours, rule


@gr_ceus.linear_precoder
def matched(h, power):
    beams = np.concatenate(h, axis=1).conj().swapaxes(1, 2)
    return beams * np.sqrt(power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True)


def test_an_own_precoder_gets_mmse_combiners_and_true_sinrs():
    H = rayleigh(3, 5, 2, 6)
    plan = gr_ceus.precode(H, [2, 0], 50.0, matched)
    assert plan.stream_users.tolist() == [2, 2, 0, 0]
    assert plan.stream_rates == pytest.approx(achieved_rates(H, plan))
    for stream, user in enumerate(plan.stream_users):
        gains = H[user] @ plan.precoder
        errors = np.linalg.inv(np.eye(4) + gains.conj().swapaxes(1, 2) @ gains)[:, stream, stream]
        assert plan.stream_sinr[:, stream] == pytest.approx(1 / errors.real - 1)


@pytest.mark.parametrize("rule", ["conditional_entropy", "beam", "streams", "round_robin"])
def test_it_meets_unused_subcarriers_missing_antennas_errors_and_limits(rule):
    H = [
        rayleigh(4, n_rx, 4, seed=n_rx + k) * [[[1]], [[0]], [[1]], [[1]]]
        for k, n_rx in enumerate([1, 2, 2])
    ]
    plan = gr_ceus.schedule(H, 40.0, rule, matched, power_limit="per_antenna", error_var=0.01)
    assert plan.sum_rate > 1 and not plan.precoder[1].any()
    assert (abs(plan.precoder) ** 2).sum(axis=2).max() <= 10 * (1 + 1e-9)
    assert np.count_nonzero(plan.stream_users == 0) <= 1


@pytest.mark.parametrize(
    "result, named",
    [
        (np.ones((1, 2, 4)), r"shape .* = \(1, 4, 2\); got \(1, 2, 4\)"),
        (np.full((1, 4, 2), np.nan), "NaN"),
        (np.ones((1, 4, 2)), "too much power: 8 on a subcarrier, of 5"),
        ("beams", "must return an array"),
    ],
)
def test_what_is_wrong_with_a_precoder_is_named(result, named):
    with pytest.raises(ValueError, match=named):
        gr_ceus.precode(rayleigh(2, 1, 4), [0, 1], 5.0, gr_ceus.linear_precoder(lambda *_: result))


def test_a_bare_function_is_no_scheme():
    with pytest.raises(ValueError, match="made by gr_ceus.linear_precoder"):
        gr_ceus.schedule(rayleigh(2, 1, 4), 5.0, scheme=lambda h, power: h)
