import numpy as np
import pytest

import gr_ceus
from gr_ceus.core.coherence import for_combiners
from gr_ceus.core.rules import RULES
from gr_ceus.phy.grid import used_subcarriers
from tests import literal
from tests.helpers import achieved_rates, rayleigh, received

SCHEME = {"scheme": "coordinated_bd"}


def eight_taps(n_users, seed):
    taps = rayleigh(n_users, 8, 2, 8, seed=seed) / 8**0.5
    return np.fft.fft(taps, 128, axis=1).take(used_subcarriers(128), axis=1)


def mean_rate(draws, *arguments, **settings):
    return np.mean([gr_ceus.schedule(H, *arguments, **settings).sum_rate for H in draws])


@pytest.mark.parametrize("shape", [(8, 2, 8), (5, 2, 8), (2, 2, 8), (3, 3, 6), (3, 4, 4)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_kernel_gives_the_rate_and_the_streams_of_the_definition(shape, is_weighted):
    users = list(range(shape[0]))
    for seed in range(6):
        H = rayleigh(*shape, seed=seed) * np.logspace(0, -0.3, shape[0])[:, None, None]
        weights = np.linspace(1, 1 + is_weighted, shape[0])
        plan = gr_ceus.precode(H, users, 1000.0, weights=weights, **SCHEME)
        rate, counts = literal.coordinated_bd(H, users, 1000.0, weights)
        assert plan.stream_rates @ weights[plan.stream_users] == pytest.approx(rate, rel=1e-4)
        assert np.bincount(plan.stream_users).tolist() == counts


def test_no_stream_hears_another_on_any_subcarrier():
    H = eight_taps(10, 0)
    plan = gr_ceus.schedule(H, 100.0, **SCHEME)
    heard = np.abs(received(H, plan))
    assert len(plan.users) > 4  # more than plain block diagonalization can serve
    assert (heard * (1 - np.eye(heard.shape[1]))).max() < 1e-9
    np.testing.assert_allclose(plan.stream_rates, achieved_rates(H, plan))


def scrambled(H):
    """Each subcarrier gets a phase of its own, which changes no rate, but hides what is alike."""
    return H * np.exp(1j * np.arange(H.shape[1]) ** 2)[:, None, None]


@pytest.mark.parametrize("n_users, power", [(7, 100.0), (7, 3.0), (3, 1.0)])
def test_shared_combiners_cost_a_stream_under_a_tenth_of_a_bit(n_users, power):
    H, users = eight_taps(n_users, 3), range(n_users)
    assert for_combiners(H).shape[1] == 32 and for_combiners(scrambled(H)).shape[1] == 104
    shared, own = (gr_ceus.precode(x, users, power, **SCHEME) for x in (H, scrambled(H)))
    assert 0 < own.sum_rate - shared.sum_rate < 0.1 * len(own.stream_users)


@pytest.mark.parametrize("power", [3.0, 100.0])
def test_shared_combiners_cost_the_chosen_users_under_one_per_cent(power):
    draws = [eight_taps(10, seed) for seed in range(6)]
    shared, own = (mean_rate(x, power, **SCHEME) for x in (draws, map(scrambled, draws)))
    assert shared > 0.99 * own


def test_an_unused_subcarrier_lends_its_neighbours_no_combiners():
    H = eight_taps(7, 3)
    H[:, 1::13] = 0
    plans = [gr_ceus.precode(x, range(7), 100.0, **SCHEME) for x in (H, scrambled(H))]
    np.testing.assert_allclose(plans[0].stream_sinr, plans[1].stream_sinr, rtol=0.01, atol=0.01)


def test_it_reaches_the_rate_of_streams():
    draws, seen = [eight_taps(10, seed) for seed in range(6)], {"selection_subcarriers": 8}
    ours = mean_rate(draws, 100.0, **SCHEME, **seen)
    assert ours > 0.99 * mean_rate(draws, 100.0, "streams", **seen)
    assert ours > 1.2 * mean_rate(draws, 100.0, **seen)


@pytest.mark.parametrize("algorithm", RULES)
@pytest.mark.parametrize("n_users, max_users", [(2, None), (3, None), (6, 1), (6, 2), (6, None)])
def test_no_rule_does_worse_than_with_plain_bd(algorithm, n_users, max_users):
    draws = [rayleigh(n_users, 2, 8, seed=seed) for seed in range(12)]
    for power in (1.0, 100.0, 1e4):
        how = {"algorithm": algorithm, "max_users": max_users, "rng": 0}
        assert mean_rate(draws, power, **how, **SCHEME) > 0.99 * mean_rate(draws, power, **how)


def test_a_far_user_of_great_weight_costs_the_near_ones_no_streams():
    gains, weights = np.array([1, 1, 0.07])[:, None, None], np.array([1, 1, 10])
    for seed in range(12):
        H = rayleigh(3, 2, 16, seed=seed) * gains
        plans = (gr_ceus.schedule(H, 10.0, weights=weights, **how) for how in (SCHEME, {}))
        ours, plain = (x.stream_rates @ weights[x.stream_users] for x in plans)
        assert ours > 0.99 * plain


@pytest.mark.parametrize("seed", [38, 75, 257])
def test_one_user_with_two_streams_is_served_where_that_beats_two_users(seed):
    H = rayleigh(6, 2, 2, seed=seed)
    plan = gr_ceus.schedule(H, 1e3, **SCHEME)
    assert len(plan.users) == 1
    assert plan.sum_rate == pytest.approx(gr_ceus.schedule(H, 1e3).sum_rate)


def test_an_own_rule_sees_one_entry_for_each_user_and_returns_users():
    H, shapes = rayleigh(7, 2, 4), []

    def rule(problem):
        shapes.append(problem.h.shape)
        return [6, 0, 3]

    assert gr_ceus.schedule(H, 100.0, rule, **SCHEME).users.tolist() == [6, 0, 3]
    assert shapes == [(7, 1, 1, 4)]


def test_weights_choose_the_users():
    H, weights = rayleigh(12, 2, 4), np.ones(12)
    usual = gr_ceus.select_users(H, 100.0, **SCHEME)
    left_out = next(user for user in range(12) if user not in usual)
    weights[[left_out, usual[0]]] = 10, 0
    users = gr_ceus.select_users(H, 100.0, weights=weights, **SCHEME)
    assert left_out in users and usual[0] not in users


def test_larger_errors_mean_fewer_users():
    H = eight_taps(10, 1)
    counts = [len(gr_ceus.schedule(H, 100.0, error_var=e, **SCHEME).users) for e in (0, 0.05, 0.9)]
    assert counts[0] > counts[1] > counts[2] == 1


def test_each_antenna_keeps_its_limit():
    H = eight_taps(10, 2)
    plan = gr_ceus.schedule(H, 100.0, power_limit="per_antenna", **SCHEME)
    assert (np.abs(plan.precoder) ** 2).sum(axis=2).max() <= 100 / 8 * (1 + 1e-9)
    plain = gr_ceus.schedule(H, 100.0, power_limit="per_antenna")
    assert 1.1 * plain.sum_rate < plan.sum_rate < gr_ceus.schedule(H, 100.0, **SCHEME).sum_rate


def test_a_user_gets_no_more_streams_than_its_antennas_or_its_rank():
    H = [rayleigh(1, 8), rayleigh(3, 8, seed=1), rayleigh(2, 1, seed=2) @ rayleigh(1, 8, seed=3)]
    plan = gr_ceus.schedule(H, 1e4, **SCHEME)
    assert np.bincount(plan.stream_users).tolist() == [1, 3, 1]
    np.testing.assert_allclose(plan.stream_rates, achieved_rates(H, plan))
