"""IEEE's indoor models, studies over slots and drops, and their files and figures."""

import json
import re
import shutil
import sys

import numpy as np
import pytest
from scipy import stats

from gr_ceus import sim
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.channels.fading import frequency_response
from gr_ceus.cli import main
from gr_ceus.study import labels, results
from tests.helpers import ROOT

GOODPUT = "goodput --testbed --n-tx 2 --users 3 --n-rx 1 --seconds 0.1 --workers 1 --seeds 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def indoor(model="ieee-d", sample_rate=5e6, **more):
    return open_channel(
        ChannelOptions(**{"users": 3, "n_tx": 4, "model": model} | more), sample_rate
    )


def gains_db(**more):
    h = indoor(users=300, **more).draw(np.random.default_rng(0), 300)
    return 10 * np.log10((abs(h) ** 2).mean(axis=(1, 2, 3)))


def test_path_loss_and_shadowing_are_the_models():
    # Beyond its breakpoint of 10 m, model D loses 35 dB in a decade, and shadows by 5 dB.
    ring, spread = gains_db(distances=20), gains_db(distances="10,40")
    assert abs(np.median(ring)) < 1.2 and 4.5 < ring.std() < 6.2
    median_metres = np.sqrt((10**2 + 40**2) / 2)
    assert np.median(spread) == pytest.approx(-35 * np.log10(median_metres / 20), abs=1.5)


@pytest.mark.parametrize("model, nanoseconds", [("ieee-b", 15), ("ieee-d", 50), ("ieee-f", 150)])
def test_the_delay_spread_is_the_models(model, nanoseconds):
    h = indoor(model, 20e6, users=200, distances=40).draw(np.random.default_rng(0), 200)[:, :26]
    h /= np.sqrt((abs(h) ** 2).mean(axis=(1, 2, 3), keepdims=True))
    lower, upper = h[:, 8:-1], h[:, 9:]
    likeness = abs(np.vdot(lower, upper)) / np.linalg.norm(lower) / np.linalg.norm(upper)
    spread = np.sqrt(2 * (1 - likeness)) / (2 * np.pi * 20e6 / 64)
    assert 1e9 * spread == pytest.approx(nanoseconds, rel=0.25)


def test_a_seed_is_a_drop_and_users_walk_at_the_doppler_shift():
    walking, still, other = indoor(doppler_hz=5, n_rx="2,1,2"), indoor(n_rx="2,1,2"), indoor(seed=1)
    assert (
        np.array_equal(walking.taps(0, 0), still.taps(0, 9)) and not still.taps(0, 0)[:, 1, 1].any()
    )
    assert not np.allclose(still.taps(0, 0)[:, 0], other.taps(0, 0)[:, 0], atol=0.01)
    course = np.array([frequency_response(walking.taps(0, t)) for t in np.arange(256) / 100])
    spectrum = abs(np.fft.fft(course.T * np.hanning(256))) ** 2
    power, hz = spectrum.sum(axis=(0, 1, 2, 3)), abs(np.fft.fftfreq(256, 0.01))
    assert power[hz > 6].sum() < 1e-4 * power.sum() and power[hz > 2].sum() > 0.3 * power.sum()


def test_the_link_runs_indoors_and_names_what_it_lacks(monkeypatch, capsys):
    result = sim.run(testbed=True, model="ieee-d", users=4, n_tx=4, seconds=0.3, doppler_hz=2)
    assert result["goodput"] > 5 and not result["payloads_lost"]
    assert main(["sweep", "--model", "ieee-d", "--rays", "2"]) == 1
    monkeypatch.setitem(sys.modules, "quadriga_lib", None)
    assert main([*GOODPUT.split(), "--model", "ieee-b"]) == 1
    said = capsys.readouterr().err
    assert "--rays does not apply to --model" in said and "pip install quadriga-lib" in said


def test_a_sweep_under_fairness_saves_every_user_and_pairs_its_draws(folder):
    words = (
        "sweep --model ieee-b --users 5 --n-tx 2,4 --snr-db 20 --draws 4 --slots 30 --workers 1 "
    )
    words += "--algorithms conditional_entropy,round_robin --fairness proportional --output"
    for name in ("a.json", "a.csv"):
        assert main([*words.split(), name, "--cdf=a.pdf", "--plot=b.pdf", "--column"]) == 0
    saved = json.loads((folder / "a.json").read_text())
    rates = np.reshape([row["user_rates"] for row in saved["rows"]], (2, 2, 4, 5))
    row, (first, own) = saved["rows"][3], rates[1].sum(axis=2)
    assert (row["n_tx"], row["algorithm"]) == (4, "round_robin") and rates.min() > 0
    assert row["mean_sum_rate"] == pytest.approx(own.mean())
    assert row["user_p5"] == pytest.approx(np.percentile(rates[1, 1], 5))
    assert row["user_geometric_mean"] == pytest.approx(stats.gmean(rates[1, 1], axis=None))
    low, high = stats.ttest_rel(own, first).confidence_interval()
    assert [row["difference"] + sign * row["difference_ci95"] for sign in (-1, 1)] == pytest.approx(
        [low, high]
    )
    assert results.load("a.csv")[3].items() >= row.items()
    for name in ("a.pdf", "b.pdf"):
        pdf = (folder / name).read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
        assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)  # 3.5 inches


def test_goodput_pairs_its_variants_and_draws_delays(folder):
    vary = "--vary algorithm=conditional_entropy,random --vary snr-db=15,25 --traffic 1full+1voice"
    assert main(f"{GOODPUT} {vary} --output g.json --cdf g.svg".split()) == 0
    saved = json.loads((folder / "g.json").read_text())
    rows, runs = saved["rows"], saved["runs"]
    assert [row["difference"] for row in rows[:2]] == [0, 0]
    assert rows[3]["difference"] == pytest.approx(rows[3]["goodput"] - rows[1]["goodput"])
    active = [run["user_goodputs"][:2] for run in runs[::4]]
    assert rows[0]["user_geometric_mean"] == pytest.approx(stats.gmean(active, axis=None))
    drawn = (folder / "g.svg").read_text()
    assert "delay (ms)" in drawn and "random, SNR 25 dB" in drawn


@pytest.mark.parametrize("name", ["goodput.csv", "goodput.json"])
def test_an_earlier_releases_results_open_and_are_kept(folder, caplog, name):
    old = shutil.copy(ROOT / "tests" / "release" / "0.3.0" / name, folder)
    rows = results.load(old)
    assert [row["snr_db"] for row in rows] == [10, 25] and rows[0]["format_version"] == 1
    (folder / f"{name}.partial").write_text(json.dumps({"0" * 64: {"goodput": 99}}))
    assert main([*GOODPUT.split(), "--output", name]) == 0
    assert caplog.text.count("not resume") == 2 and "the link has changed" in caplog.text
    assert results.load(name.replace(".", ".earlier.")) == rows != results.load(name)


def test_labels_are_words_with_units():
    assert labels.of_value("doppler_hz", 0.0) == "Doppler shift 0 Hz"
    assert labels.of_axis("phase_noise_deg") == "phase noise (degrees)"
    name = "beam:mine.slnr@1+prediction/proportional"
    assert labels.of_algorithm(name) == (
        "beam search, slnr, one user at a time, predicted, proportional fairness"
    )


def test_rates_too_many_for_a_cell_go_beside_the_csv(folder):
    rows = [{"ci95": 0.1, "user_rates": np.full((400, 40), 1 / 3).tolist()}]
    results.write_csv(folder / "a.csv", rows)
    assert results.load("a.csv") == [{"ci95": 0.1, "user_rates": None}]
    assert results.load("a.lists.json")[0].items() >= rows[0].items()
