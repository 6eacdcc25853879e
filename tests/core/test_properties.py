"""What must hold on any channel, however awkward."""

import numpy as np
import pytest

import gr_ceus
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES
from tests import literal
from tests.helpers import achieved_rates, rayleigh, received

SHAPES = [(7, 2, 8), (6, 1, 4), (5, 3, 8), (4, 3, 2), (1, 2, 4), (6, 4, 8), (3, 1, 1)]


def spoil(kind, H, rng):
    if kind == "far apart":
        H *= np.logspace(0, -3, len(H))[:, None, None]
    elif kind == "identical":
        H[1::2] = H[0]
    elif kind == "nearly identical":
        H[1:] = H[0] + 10.0 ** rng.integers(-14, -3) * H[1:]
    elif kind == "rank one":
        H = H[:, :, :1] * H[:, :1]
    elif kind == "some zero":
        H[::2] = 0
    elif kind == "all zero":
        H[:] = 0
    return H


def cases(kind, count):
    """(H, power) at magnitudes from 1e-8 to 1e6, with an SNR or else a power of −20 to 80 dB."""
    rng = np.random.default_rng(len(kind))
    for case in range(count):
        magnitude = rng.choice([1e-8, 1e-3, 1, 1e6])
        power = 10.0 ** rng.choice([-2, 0, 2, 5, 8]) / (magnitude**2 if case % 3 else 1)
        yield spoil(kind, rayleigh(*SHAPES[case % len(SHAPES)], seed=case), rng) * magnitude, power


KINDS = ["plain", "far apart", "identical", "nearly identical", "rank one", "some zero", "all zero"]


def check(H, power, plan, per_antenna=False):
    assert all(np.isfinite(x).all() for x in (plan.precoder, plan.combiner, plan.stream_rates))
    powers = (np.abs(plan.precoder) ** 2).sum(axis=-1)
    assert np.all(
        (powers * powers.shape[-1] if per_antenna else powers.sum(axis=-1)) <= power * (1 + 1e-9)
    )
    np.testing.assert_allclose(np.linalg.norm(plan.combiner, axis=-1), 1, rtol=1e-9)
    # Near rank loss, any two ways to sum the products differ by rounding times the condition.
    np.testing.assert_allclose(plan.stream_rates, achieved_rates(H, plan), rtol=1e-6, atol=1e-9)
    assert plan.sum_rate == pytest.approx(plan.stream_rates.sum())
    assert set(plan.stream_users) <= set(plan.users)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("algorithm", RULES)
def test_every_rule_gives_a_sound_plan(kind, algorithm):
    for H, power in cases(kind, 42):
        plan = gr_ceus.schedule(H, power, algorithm, rng=0)
        check(H, power, plan)
        leakage = np.abs(received(H, plan)[0] * (1 - np.eye(len(plan.stream_users))))
        assert leakage.max(initial=0) <= 1e-9 * np.abs(H).max() * power**0.5
        if algorithm not in ("round_robin", "random"):
            assert (plan.sum_rate > 0) == H.any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("power_limit", ["total", "per_antenna"])
def test_every_scheme_gives_a_sound_plan(kind, scheme, power_limit):
    for H, power in cases(kind, 7 if (scheme, power_limit) == ("szf", "per_antenna") else 28):
        chosen = gr_ceus.schedule(H, power, scheme=scheme, power_limit=power_limit)
        forced = gr_ceus.precode(H, range(min(len(H), 3)), power, scheme, power_limit)
        for plan in (chosen, forced):
            check(H, power, plan, power_limit == "per_antenna")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"algorithm": "streams"},
        {"algorithm": "beam"},
        {"scheme": "rzf"},
        {"power_limit": "per_antenna"},
    ],
    ids=str,
)
def test_any_error_gives_a_sound_plan(kind, options):
    for case, (H, power) in enumerate(cases(kind, 42)):
        error_var = 10.0 ** np.random.default_rng(case).choice([-300, -12, -2, 0, 12], len(H))
        plan = gr_ceus.schedule(H, power, error_var=error_var, **options)
        assert all(np.isfinite(x).all() for x in (plan.precoder, plan.combiner, plan.stream_sinr))
        assert (np.abs(plan.precoder) ** 2).sum() <= power * (1 + 1e-9)
        assert (plan.sum_rate > 0) == H.any()


@pytest.mark.parametrize("kind", KINDS)
def test_capacity_bounds_the_best_rule(kind):
    for H, power in cases(kind, 14):
        assert gr_ceus.schedule(H, power, "streams").sum_rate <= gr_ceus.dirty_paper_capacity(
            H, power
        ) * (1 + 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("algorithm", ["conditional_entropy", "beam", "exhaustive"])
def test_order_and_scale_do_not_matter(kind, algorithm):
    for case, (H, power) in enumerate(cases(kind, 42)):
        order = np.random.default_rng(case).permutation(len(H))
        plan = gr_ceus.schedule(H, power, algorithm)
        shuffled = gr_ceus.schedule(H[order], power, algorithm)
        scaled = gr_ceus.schedule(H * 3e3, power / 9e6, algorithm)
        assert shuffled.sum_rate == pytest.approx(plan.sum_rate, rel=1e-6, abs=0)
        assert scaled.sum_rate == pytest.approx(plan.sum_rate, rel=1e-6, abs=0)
        if "identical" not in kind:
            assert set(order[shuffled.users]) == set(scaled.users) == set(plan.users)


@pytest.mark.parametrize("kind", ["far apart", "identical", "rank one", "some zero"])
def test_rank_loss_gives_the_rate_of_the_definition(kind):
    for seed, shape in enumerate(SHAPES):
        H = spoil(kind, rayleigh(*shape, seed=seed), None)
        users = list(range(min(len(H), 3)))
        assert gr_ceus.precode(H, users, 1e4).sum_rate == pytest.approx(
            literal.bd_rate(H, users, 1e4), abs=1e-9
        )
        best = literal.bd_rate(H, literal.exhaustive(H, 1e4), 1e4)
        assert gr_ceus.schedule(H, 1e4, "exhaustive").sum_rate == pytest.approx(best, abs=1e-8)


def test_any_array_layout_gives_the_same_plan():
    H = rayleigh(10, 2, 8)
    frozen = H.copy()
    frozen.flags.writeable = False
    forms = [
        H.astype(np.complex64),
        H.real,
        (9 * H.real).astype(int),
        np.asfortranarray(H),
        H[::-1, :, ::2],
        H.astype(">c16"),
        frozen,
        H.tolist(),
    ]
    for form in forms:
        clean = np.array(form, complex, order="C")
        np.testing.assert_array_equal(
            gr_ceus.schedule(form, 100).precoder, gr_ceus.schedule(clean, 100.0).precoder
        )


@pytest.mark.parametrize("filler", [np.nan, 0])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"algorithm": "streams"},
        {"algorithm": "beam"},
        {"algorithm": "row_norm"},
        {"scheme": "zf"},
        {"scheme": "rzf"},
        {"scheme": "szf"},
        {"power_limit": "per_antenna"},
        {"threads": 2},
    ],
)
def test_guard_bins_get_no_power_and_the_rest_work(filler, options):
    H, live = rayleigh(6, 8, 2, 4), [4, 5, 7]
    dead = np.setdiff1d(range(8), live)
    H[:, dead] = filler
    plan = gr_ceus.schedule(H, 100.0, **options)
    check(H, 100.0, plan)
    assert not plan.precoder[dead].any()
    assert plan.sum_rate == pytest.approx(
        gr_ceus.schedule(H[:, live], 100.0, **options).sum_rate * 3 / 8
    )
