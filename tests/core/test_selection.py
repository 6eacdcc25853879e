import numpy as np
import pytest

import gr_ceus
from gr_ceus.core.coherence import coherent_stride
from gr_ceus.core.rules import RULES
from gr_ceus.core.selection import streams
from gr_ceus.mac.scheduler.fairness import ProportionalFair
from tests import literal
from tests.helpers import ROOT, achieved_rates, rayleigh

REFERENCE = np.load(ROOT / "tests/data/authors_sum_rates.npz")
PUBLISHED = [
    "conditional_entropy",
    "c_algorithm",
    "n_algorithm",
    "row_norm",
    "upper_bound",
    "chordal",
    "exhaustive",
]


def mean_rate(draws, power, algorithm):
    return np.mean([gr_ceus.schedule(H, power, algorithm).sum_rate for H in draws])


@pytest.mark.parametrize("key", [key for key in REFERENCE if not key.endswith("/h")])
def test_sum_rates_match_the_authors_program(key):
    case, algorithm = key.split("/")
    power = 10 ** (int(case.split("_")[-1].removesuffix("dB")) / 10)
    rates = [gr_ceus.schedule(H, power, algorithm).sum_rate for H in REFERENCE[f"{case}/h"]]
    np.testing.assert_allclose(rates, REFERENCE[key], rtol=0, atol=1e-9)


@pytest.mark.parametrize("algorithm", PUBLISHED)
@pytest.mark.parametrize(
    "shape", [(9, 2, 8), (8, 1, 4), (7, 3, 8), (18, 4, 8), (7, 3, 9), (2, 2, 8), (5, 3, 2)]
)
def test_rule_matches_its_literal_transcription(algorithm, shape):
    for seed, power in enumerate([1.0, 10.0, 100.0, 1e4]):
        H = rayleigh(*shape, seed=seed)
        expected = getattr(literal, algorithm)(H, power)
        plan = gr_ceus.schedule(H, power, algorithm)
        assert list(plan.users) == list(gr_ceus.select_users(H, power, algorithm)) == expected
        assert plan.sum_rate == pytest.approx(literal.bd_rate(H, expected, power), abs=1e-9)


@pytest.mark.parametrize(
    "algorithm", ["conditional_entropy", "c_algorithm", "upper_bound", "exhaustive"]
)
def test_users_may_differ_in_antennas(algorithm):
    for seed in range(5):
        H = [rayleigh(n_rx, 5, seed=10 * seed + k) for k, n_rx in enumerate([1, 3, 2, 1, 2, 4])]
        plan = gr_ceus.schedule(H, 100.0, algorithm)
        assert list(plan.users) == getattr(literal, algorithm)(H, 100.0)
        np.testing.assert_allclose(plan.stream_rates, achieved_rates(H, plan), atol=1e-9)
        for row, user in zip(plan.combiner, plan.stream_users, strict=True):
            assert not row[len(H[user]) :].any()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_one_user_set_serves_the_band(threads, weighted):
    for seed in range(4):
        H = rayleigh(9, 5, 2, 6, seed=seed)
        weights = np.random.default_rng(seed).uniform(0.2, 1, 9) if weighted else None

        def mean_of(figure, H=H, weights=weights):
            return lambda S: np.mean([figure(H[:, f], S, 50.0, weights) for f in range(5)])

        expected = literal.greedy(
            range(9), 3, mean_of(literal.sum_conditional_entropy), mean_of(literal.bd_rate)
        )
        plan = gr_ceus.schedule(H, 50.0, weights=weights, threads=threads)
        assert list(plan.users) == expected
        assert plan.precoder.shape == (5, 6, len(plan.stream_users))
        value = plan.stream_rates @ weights[plan.stream_users] if weighted else plan.sum_rate
        assert value == pytest.approx(mean_of(literal.bd_rate)(expected), abs=1e-9)


def test_threads_share_a_large_problem_and_choose_the_same():
    H = rayleigh(800, 52, 2, 8)
    H[:400, :26] *= 0  # silent on one thread's band, and the best on the other's
    H[:400, 26:] *= 30
    users = gr_ceus.select_users(H, 100.0, threads=2)
    assert list(users) == list(gr_ceus.select_users(H, 100.0))
    assert users.min() < 400


def test_weighted_exhaustive_search_finds_the_best_weighted_rate():
    H, weights = rayleigh(7, 2, 4), np.array([1, 0.1, 0.5, 0, 0.9, 0.3, 0.7])
    sets = [[a] for a in range(7)] + [[a, b] for a in range(7) for b in range(a + 1, 7)]
    best = max((S for S in sets if 3 not in S), key=lambda S: literal.bd_rate(H, S, 30.0, weights))
    assert list(gr_ceus.select_users(H, 30.0, "exhaustive", weights=weights)) == best


@pytest.mark.parametrize("algorithm", RULES)
def test_equal_weights_change_nothing_and_zero_weight_excludes(algorithm):
    H = rayleigh(10, 2, 8)
    plain = gr_ceus.schedule(H, 100.0, algorithm, rng=1)
    equal = gr_ceus.schedule(H, 100.0, algorithm, weights=[0.3] * 10, rng=1)
    np.testing.assert_array_equal(plain.precoder, equal.precoder)
    weights = np.arange(10) != plain.users[0]
    assert plain.users[0] not in gr_ceus.select_users(H, 100.0, algorithm, weights=1.0 * weights)
    assert len(gr_ceus.select_users(H, 100.0, algorithm, max_users=2)) == 2


@pytest.mark.parametrize("algorithm", [*PUBLISHED, "beam", "streams"])
def test_ties_go_to_the_lower_index(algorithm):
    H = np.tile(rayleigh(3, 2, 8), (12, 1, 1))
    assert sorted(gr_ceus.select_users(H, 100.0, algorithm)) == [0, 1, 2]


def test_floors_are_blind_to_the_channel():
    H = rayleigh(10, 2, 8)
    turns = [list(gr_ceus.select_users(H, 1.0, "round_robin", turn=turn)) for turn in range(3)]
    assert turns == [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 0, 1]]
    chosen = gr_ceus.select_users(H, 1.0, "random", rng=np.random.default_rng(5))
    assert list(chosen) == list(np.random.default_rng(5).permutation(10)[:4])


def test_exhaustive_takes_four_million_sets_and_refuses_far_more():
    H = rayleigh(100, 2, 8)
    assert (
        gr_ceus.schedule(H, 100.0, "exhaustive").sum_rate
        >= gr_ceus.schedule(H, 100.0, "beam").sum_rate - 1e-9
    )
    with pytest.raises(ValueError, match="41,583,792,250 sets"):
        gr_ceus.schedule(rayleigh(1000, 2, 8), 100.0, "exhaustive")


def test_a_rule_of_ones_own():
    H = rayleigh(6, 2, 4)
    assert list(gr_ceus.schedule(H, 10.0, lambda problem: [5, 1]).users) == [5, 1]
    last_first = gr_ceus.greedy(lambda problem, chosen: np.arange(6), check_rate=False)
    assert list(gr_ceus.select_users(H, 10.0, last_first)) == [5, 4]
    for bad in ([6], [1, 1], [0, 1, 2], None):
        with pytest.raises(ValueError, match="algorithm"):
            gr_ceus.schedule(H, 10.0, lambda problem, bad=bad: bad)


@pytest.mark.parametrize("n_users", [20, 40])
@pytest.mark.parametrize("power", [10.0, 100.0])
def test_beam_nearly_reaches_the_optimum(n_users, power):
    draws = rayleigh(150, n_users, 2, 8)
    beam, entropy = (
        [gr_ceus.schedule(H, power, rule).sum_rate for H in draws]
        for rule in ("beam", "conditional_entropy")
    )
    assert np.all(np.array(beam) >= np.array(entropy) - 1e-12)
    assert np.mean(beam) >= 0.997 * mean_rate(draws, power, "exhaustive")


def test_streams_beats_the_block_diagonal_optimum():
    draws = rayleigh(200, 20, 2, 8)
    assert mean_rate(draws, 10.0, "streams") >= 1.19 * mean_rate(draws, 10.0, "exhaustive")
    rate = mean_rate(draws, 100.0, "streams")
    assert rate >= 1.12 * mean_rate(draws, 100.0, "exhaustive")
    assert rate >= 0.90 * np.mean([gr_ceus.dirty_paper_capacity(H, 100.0) for H in draws])


@pytest.mark.parametrize(("n_taps", "stride"), [(1, 4), (8, 4), (16, 2), (64, 1)])
def test_only_subcarriers_that_are_alike_are_skipped(n_taps, stride):
    H = np.fft.fft(rayleigh(5, 64, 2, 8), axis=1)
    H[1:] = H[1:, :1]  # the user whose channel changes fastest decides
    H[0] = np.fft.fft(rayleigh(n_taps, 2, 8), 64, axis=0)
    H[:, 27:38] = 0
    assert coherent_stride(np.ascontiguousarray(H)) == stride


def band_draws(n_taps):
    return np.fft.fft(rayleigh(12, 20, n_taps, 2, 8) / n_taps**0.5, 64, axis=2)[:, :, :52]


@pytest.mark.parametrize("power", [10.0, 100.0])
@pytest.mark.parametrize("n_taps", [8, 64])
def test_streams_on_a_band_keeps_the_rate_of_a_full_search(n_taps, power, monkeypatch):
    draws = band_draws(n_taps)
    quick = mean_rate(draws, power, "streams")
    monkeypatch.setattr(streams, "coherent_stride", lambda h: 1)
    monkeypatch.setattr(streams, "_width", lambda n_subcarriers: 12)
    assert quick >= 0.99 * mean_rate(draws, power, "streams")


@pytest.mark.parametrize("n_taps", [8, 64])
def test_streams_on_a_band_takes_the_stream_that_tuning_makes_room_for(n_taps, monkeypatch):
    draws, powers = band_draws(n_taps), 10 ** (np.arange(0, 31, 2.5) / 10)
    with_room = np.array([mean_rate(draws, power, "streams") for power in powers])
    monkeypatch.setattr(streams, "_WON_BACK", 0)
    gains = with_room / [mean_rate(draws, power, "streams") for power in powers]
    assert gains.min() > 0.998 and gains.max() > 1.02


@pytest.mark.parametrize("power", [0.01, 1e2, 1e6])
def test_streams_on_a_band_makes_no_room_for_a_user_who_would_get_nothing(power):
    H = rayleigh(2, 52, 2, 16)
    H[1] *= 1e-6
    assert gr_ceus.select_users(H, power, "streams").tolist() == [0]


def test_proportional_fairness_beats_round_robin_and_maximum_rate():
    draws = rayleigh(600, 20, 2, 8) * 10 ** (-np.linspace(0, 30, 20) / 20)[:, None, None]
    users = list(range(20))

    def log_throughputs(algorithm, fair=None):
        total = np.zeros(20)
        for turn, H in enumerate(draws):
            plan = gr_ceus.schedule(
                H, 100.0, algorithm, weights=fair and fair.weights(users), turn=turn
            )
            rates = np.bincount(plan.stream_users, plan.stream_rates, 20)
            total += rates
            if fair:
                fair.record(users, dict(enumerate(rates)))
        return np.log(total / len(draws) + 1e-6)  # the floor spares a starved user minus infinity

    fair = log_throughputs("conditional_entropy", ProportionalFair())
    assert fair.min() > np.log(0.01)
    assert fair.sum() > log_throughputs("round_robin").sum()
    assert fair.sum() > log_throughputs("conditional_entropy").sum()
