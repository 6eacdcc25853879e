import json

import numpy as np
import pytest

from gr_ceus import precode
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.cli import main
from gr_ceus.study import scoring
from gr_ceus.study.sweep import Experiment, Sweep
from tests.helpers import gr_ceus, rayleigh


def rates(algorithms, channel, **options):
    sweep = Sweep(Experiment(algorithms, [4], [20.0], 10, channel, **options))
    sweep.run(workers=1)
    return sweep.rates[0, 0]


def test_scoring_is_that_of_mmse_receivers():
    old, h = rayleigh(2, 3, 2, 4), rayleigh(2, 3, 2, 4, seed=1)
    plan = precode(old, [0, 1], 100)
    assert scoring.sum_rate(plan, old) == pytest.approx(plan.sum_rate)
    expected = 0
    for stream, user in enumerate(plan.stream_users):
        for gains in h[user] @ plan.precoder:
            own, others = gains[:, stream], np.delete(gains, stream, axis=1)
            sinr = own.conj() @ np.linalg.solve(np.eye(2) + others @ others.conj().T, own)
            expected += np.log2(1 + sinr.real) / 3
    assert scoring.sum_rate(plan, h) == pytest.approx(expected)


@pytest.mark.parametrize("model", [{}, {"rays": 3, "n_rx": "1,2,2,1"}, {"stop_every": 0.5}])
def test_prediction_wins_back_what_age_costs_on_the_same_draws(model):
    channel = ChannelOptions(n_tx=4, doppler_hz=8, **model)
    (perfect,) = rates(["beam"], channel)
    np.testing.assert_allclose(rates(["beam"], channel, estimate_age=1e-9)[0], perfect, rtol=1e-6)
    known = {"estimate_age": 0.016, "estimate_error_db": -30}
    stale, predicted = rates(["beam", "beam+prediction"], channel, **known)
    np.testing.assert_array_equal(rates(["beam"], channel, **known)[0], stale)
    assert 0 < np.mean(perfect - predicted) < np.mean(perfect - stale) / 2


def test_estimate_error_costs_rate():
    means = [
        rates(["beam"], ChannelOptions(), estimate_error_db=db).mean() for db in (-60, -20, -10)
    ]
    assert means[0] == pytest.approx(rates(["beam"], ChannelOptions()).mean(), rel=1e-3)
    assert means[0] > means[1] + 1 > means[2] + 2


def test_max_users_takes_one_limit_or_compares_several(tmp_path):
    def rows(limits):
        words = "sweep --algorithms beam --users 6 --snr-db 20 --draws 5 --workers 1 --max-users"
        assert main([*words.split(), limits, "--output", str(tmp_path / "a.json")]) == 0
        saved = json.loads((tmp_path / "a.json").read_text())["rows"]
        return {row["algorithm"]: row["mean_sum_rate"] for row in saved}

    both = rows("1,0")
    assert rows("1") == {"beam": both["beam@1"]} and both["beam"] > 2 * both["beam@1"]


def test_an_own_rule_runs_in_workers_and_is_plotted(tmp_path):
    (tmp_path / "myrules.py").write_text("def rule(problem): return [0, 1]")
    words = "--algorithms myrules.rule,myrules.rule:zf --users 4 --snr-db 20 --draws 3 --workers 2"
    done = gr_ceus("sweep", *words.split(), "--output=a.json", "--plot=a.png", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    bd, zf = json.loads((tmp_path / "a.json").read_text())["rows"]
    draws = (np.random.default_rng([0, 2, 4, draw]) for draw in range(3))
    channel = open_channel(ChannelOptions(users=4))
    expected = np.mean([precode(channel.draw(rng, 4), [0, 1], 100).sum_rate for rng in draws])
    assert bd["mean_sum_rate"] == pytest.approx(expected) and zf["mean_sum_rate"] < expected
