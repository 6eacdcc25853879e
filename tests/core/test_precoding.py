import numpy as np
import pytest
from scipy.optimize import minimize

import gr_ceus
from gr_ceus.core.schemes import SCHEMES
from tests import literal
from tests.helpers import achieved_rates, rayleigh


def antenna_powers(plan):
    return (np.abs(plan.precoder) ** 2).sum(axis=-1)


@pytest.mark.parametrize("scheme", ["bd", "zf"])
@pytest.mark.parametrize("power_limit", ["total", "per_antenna"])
def test_no_leakage_between_users(scheme, power_limit):
    for H in rayleigh(20, 12, 2, 8):
        plan = gr_ceus.schedule(H, 100.0, scheme=scheme, power_limit=power_limit)
        for user in plan.users:
            heard, own = H[user] @ plan.precoder, plan.stream_users == user
            assert np.linalg.norm(heard[:, ~own]) < 1e-9 * np.linalg.norm(heard[:, own])


def test_zero_forcing_is_the_pseudo_inverse_with_water_filling():
    H = rayleigh(3, 2, 8)
    gains = 1 / (np.abs(np.linalg.pinv(H.reshape(6, 8))) ** 2).sum(axis=0)
    assert gr_ceus.precode(H, [0, 1, 2], 10.0, "zf").sum_rate == pytest.approx(
        literal.waterfilling_rate(gains, 10.0)
    )


def test_regularized_zero_forcing_points_along_the_regularized_inverse():
    H = rayleigh(4, 1, 4)
    rows = H[:, 0]
    expected = rows.conj().T @ np.linalg.inv(rows @ rows.conj().T + 4 / 30 * np.eye(4))
    plan = gr_ceus.precode(H, range(4), 30.0, "rzf")
    np.testing.assert_allclose(
        plan.precoder / np.linalg.norm(plan.precoder, axis=0),
        expected / np.linalg.norm(expected, axis=0),
    )


@pytest.mark.parametrize("power", [1.0, 100.0])
def test_successive_zero_forcing_spares_earlier_users_and_reaches_its_formula(power):
    H, order = rayleigh(4, 2, 8), [2, 0, 3, 1]
    plan = gr_ceus.precode(H, order, power, "szf")

    def log_det(user, senders):
        heard = H[user] @ plan.precoder[:, np.isin(plan.stream_users, senders)]
        return np.linalg.slogdet(np.eye(2) + heard @ heard.conj().T)[1] / np.log(2)

    for j, user in enumerate(order):
        assert log_det(user, order[j + 1 :]) < 1e-12
        formula = log_det(user, order[: j + 1]) - log_det(user, order[:j])
        assert plan.stream_rates[plan.stream_users == user].sum() == pytest.approx(
            formula, abs=1e-7
        )
    assert plan.sum_rate > gr_ceus.precode(H, order, power).sum_rate


# Coordinated BD selects on eigenmodes, and has its own definition in test_coordinated_bd.py.
@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "coordinated_bd"])
def test_selection_checks_the_rate_of_the_scheme_in_use(scheme):
    for H in rayleigh(5, 8, 2, 8):

        def rate(S, H=H):
            return gr_ceus.precode(H, S, 2.0, scheme).sum_rate

        expected = literal.greedy(
            range(8), 4, lambda S, H=H: literal.sum_conditional_entropy(H, S, 2.0), rate
        )
        assert list(gr_ceus.select_users(H, 2.0, scheme=scheme)) == expected
        assert max(
            rate(expected), gr_ceus.schedule(H, 2.0, "streams", scheme).sum_rate
        ) < gr_ceus.dirty_paper_capacity(H, 2.0)


def test_dirty_paper_capacity_against_a_general_solver():
    H = rayleigh(5, 1, 3)

    def loss(powers):
        return -np.linalg.slogdet(np.eye(3) + H[:, 0].conj().T * powers @ H[:, 0])[1] / np.log(2)

    best = minimize(
        loss,
        np.full(5, 2.0),
        bounds=[(0, 10)] * 5,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 10},
        tol=1e-12,
    )
    assert -best.fun - 1e-9 <= gr_ceus.dirty_paper_capacity(H, 10.0) <= -best.fun * (1 + 1e-4)
    alone = rayleigh(1, 3, 4)
    assert gr_ceus.dirty_paper_capacity(alone, 5.0) == pytest.approx(
        literal.bd_rate(alone, [0], 5.0), rel=1e-4
    )


@pytest.mark.parametrize("shape", [(2, 2, 4), (2, 2, 6), (3, 1, 4), (4, 2, 8)])
def test_per_antenna_limit_against_a_general_solver(shape):
    n_users, n_rx, n_tx = shape
    H, users = rayleigh(*shape, seed=3), list(range(n_users))
    spaces = np.array(
        [literal.null_space(literal.stack(H, [j for j in users if j != k])) for k in users]
    )

    def precoders(x):
        return spaces @ np.ascontiguousarray(x).view(complex).reshape(n_users, -1, n_rx)

    def loss(x):
        heard = H @ precoders(x)
        return -np.linalg.slogdet(np.eye(n_rx) + heard @ heard.conj().swapaxes(1, 2))[
            1
        ].sum() / np.log(2)

    slack = {
        "type": "ineq",
        "fun": lambda x: 100 / n_tx - (np.abs(precoders(x)) ** 2).sum(axis=(0, 2)),
    }
    start = np.random.default_rng(0).standard_normal(2 * n_users * spaces.shape[2] * n_rx)
    best = minimize(loss, start, constraints=slack, options={"maxiter": 1000, "ftol": 1e-10})
    plan = gr_ceus.precode(H, users, 100.0, power_limit="per_antenna")
    assert plan.sum_rate == pytest.approx(-best.fun, rel=2e-4)
    assert antenna_powers(plan).max() <= 100 / n_tx * (1 + 1e-12)


@pytest.mark.parametrize("scheme", ["bd", "zf", "rzf"])
def test_each_subcarrier_meets_the_per_antenna_limit_as_it_would_alone(scheme):
    H, users = rayleigh(4, 6, 2, 8), [3, 0, 1, 2]
    plan = gr_ceus.precode(H, users, 10.0, scheme, "per_antenna")
    alone = [gr_ceus.precode(H[:, f], users, 10.0, scheme, "per_antenna") for f in range(6)]
    assert plan.sum_rate == pytest.approx(np.mean([each.sum_rate for each in alone]))
    np.testing.assert_allclose(antenna_powers(plan).max(axis=1), 10 / 8)


def test_regularized_zero_forcing_wastes_no_power_on_twins_at_any_snr():
    H = np.tile(rayleigh(1, 1, 4), (2, 1, 1))
    precoder = gr_ceus.precode(H, [0, 1], 1e20, "rzf").precoder
    heard = np.linalg.norm(H[0] @ precoder) / np.linalg.norm(H[0])
    assert heard == pytest.approx(1e10, rel=1e-3)


def test_per_antenna_limit_beats_scaling_down():
    optimized, scaled = [], []
    for H in rayleigh(300, 20, 2, 8):
        optimized.append(gr_ceus.schedule(H, 100.0, power_limit="per_antenna").sum_rate)
        plan = gr_ceus.schedule(H, 100.0)
        plan.precoder = plan.precoder * np.sqrt(100 / 8 / antenna_powers(plan).max())
        scaled.append(achieved_rates(H, plan).sum())
    assert np.mean(optimized) >= 1.06 * np.mean(scaled)


def test_weights_steer_power():
    H = np.eye(2)[:, None]
    plan = gr_ceus.precode(H, [0, 1], 10.0, weights=[3, 1])
    np.testing.assert_allclose(antenna_powers(plan), [8, 2])


@pytest.mark.parametrize("n_users, n_tx", [(1, 1), (3, 5), (8, 8), (5, 4)])
@pytest.mark.parametrize("power", [1e-12, 100.0])
def test_users_of_one_antenna_get_on_each_subcarrier_what_they_would_on_it_alone(
    n_users, n_tx, power
):
    H = rayleigh(n_users, 74, 1, n_tx) * np.logspace(0, -2, n_users)[:, None, None, None]
    H[:, 20] = 0
    H[-1, 40] = H[0, 40] + 1e-5 * H[-1, 40]  # nearly a twin
    users, weights = np.arange(n_users)[::-1].copy(), np.linspace(1, 3, n_users)
    beams, combiners = SCHEMES["bd"](H, users, power, weights)
    for f in range(H.shape[1]):
        alone = SCHEMES["bd"](H[:, f : f + 1].copy(), users, power, weights)
        np.testing.assert_allclose(beams[f], alone[0][0], atol=1e-9 * power**0.5)
        np.testing.assert_array_equal(combiners[f], alone[1][0])
