import csv
import fcntl
import json
import os
import pty
import re
import signal
import struct
import subprocess
import termios

import numpy as np
import pytest
from distributed import LocalCluster

from gr_ceus.channels import ChannelOptions
from gr_ceus.study import paper
from gr_ceus.study.flops import count_flops
from gr_ceus.study.sweep import Experiment, Sweep, interval
from tests.helpers import gr_ceus, group_is_gone, rayleigh, start, wait_until


def rates(seed=0, algorithms=("conditional_entropy", "random", "beam:zf", "dirty_paper"), **how):
    sweep = Sweep(Experiment(algorithms, [3, 6], [10.0], 12, ChannelOptions(n_tx=4, seed=seed)))
    sweep.run(**how)
    return sweep.rates


def test_results_depend_on_the_seed_alone():
    alone = rates(workers=1)
    assert np.isfinite(alone).all()
    np.testing.assert_array_equal(rates(workers=2), alone)
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        np.testing.assert_array_equal(rates(cluster=cluster.scheduler_address), alone)
    np.testing.assert_array_equal(rates(algorithms=["random"], workers=1)[:, :, 0], alone[:, :, 1])
    assert not np.isin(rates(seed=1, workers=1), alone).any()
    assert np.all(alone[:, :, 3:] >= alone)  # draw by draw, so the draws are shared


def test_intervals_cover_95_percent():
    rng = np.random.default_rng(0)
    assert np.mean(
        [abs(mean) < width for mean, width in map(interval, rng.normal(size=(4000, 5)))]
    ) == pytest.approx(0.95, abs=0.01)
    base = rng.normal(40, 3, (4000, 50))
    shares = map(paper.paired_share, 0.9 * base + rng.normal(size=base.shape), base)
    assert np.mean([abs(mean - 90) < width for mean, width in shares]) == pytest.approx(
        0.95, abs=0.01
    )


def test_sweep_of_a_file_saves_csv_json_and_a_plot(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(5, 6, 3, 4))
    words = [
        "sweep",
        "--channels=h.npy",
        "--axes=time,user,subcarrier,tx",
        "--wideband",
        "--draws=6",
        "--workers=1",
        "--snr-db",
        "0",
        "10,20",
    ]
    assert gr_ceus(*words, "--output=a.CSV", "--plot=a.png", cwd=tmp_path).returncode == 0
    assert "conditional_entropy" in gr_ceus(*words, "--output=a.json", cwd=tmp_path).stdout
    saved = json.loads((tmp_path / "a.json").read_text())
    assert saved["format_version"] == 1 and len(saved["rows"]) == 12
    assert list(csv.DictReader((tmp_path / "a.CSV").read_text().splitlines())) == [
        {k: str(v) for k, v in row.items()} for row in saved["rows"]
    ]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--algorithms best", "must be one of"),
        ("--output missing/a.csv", "cannot write"),
        ("--output a.xls", "must end in .csv or .json"),
        ("--algorithms exhaustive --users 10,2000", "sets of up to 4 of 2000 users"),
        ("--channels missing.mat --axes user,tx", "No such file"),
    ],
)
def test_bad_options_end_in_one_line(words, cause, tmp_path):
    done = gr_ceus("sweep", "--workers=1", *words.split(), cwd=tmp_path)
    assert done.returncode == 1
    assert cause in done.stderr.splitlines()[-1] and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "send, number",
    [(os.killpg, signal.SIGINT), (os.killpg, signal.SIGTERM), (os.kill, signal.SIGTERM)],
    ids=["Ctrl-C", "SIGTERM to all", "SIGTERM"],
)
def test_a_signal_keeps_what_has_finished_and_leaves_no_process(tmp_path, send, number):
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    words = ["sweep", "--draws=100000", "--workers=2", "--output", tmp_path / "a.json"]
    process = start(*words, stderr=terminal, stdout=subprocess.DEVNULL)
    shown = b""
    while not re.search(rb"[1-9]\d+/300000", shown):  # the progress bar
        shown += os.read(screen, 4096)
    send(process.pid, number)
    assert process.wait(30) == 128 + number
    wait_until(lambda: group_is_gone(process))
    rows = json.loads((tmp_path / "a.json").read_text())["rows"]
    assert rows and all(0 < row["draws"] < 100000 for row in rows)


def test_reproduce_draws_three_figures_and_judges_each_claim(tmp_path):
    done = gr_ceus("reproduce", "--draws=5", "--most-users=20", "--workers=1", "--output", tmp_path)
    assert len(list(tmp_path.glob("figure[123]*.png"))) == 3
    assert len(re.findall("holds|does not hold|not shown", done.stdout)) == 15


def test_a_claim_that_fails_is_reported_so():
    sweep = Sweep(paper.experiment(50, 0, [10, 20]))
    sweep.rates[:] = np.random.default_rng(0).normal(40, 0.01, sweep.rates.shape)
    sweep.of("chordal", 20.0)[:] += 1
    sweep.of("row_norm", 20.0)[:] += [[0.1], [-1]]
    verdicts = {claim.text: claim.verdict for claim in paper.rate_claims(sweep)}
    assert verdicts["20 dB: above chordal"] == "does not hold"
    assert verdicts["20 dB: above row_norm"] == "holds overall, but not at every point"
    assert verdicts["20 dB: overlaps c_algorithm"] == "holds"


def test_the_papers_flop_formula():
    # By hand for M = 8, N = 2: ψ_Ω = 4765, and 1291 for each determinant.
    expected = sum((4765 * (i - 1) + 1291 * i) * (21 - i) for i in range(1, 5)) + 4 * 4765
    assert count_flops(8, 2, 20)["conditional_entropy"] == pytest.approx(expected)


def test_numbers_are_taken_as_people_write_them(tmp_path):
    words = "--snr-db -5,0 -1e1 --path-loss-db -3,0 --draws 1e1 --users 2e0 --n-tx 4.0 --workers 1"
    gr_ceus("sweep", *words.split(), "--output=a.json", cwd=tmp_path)
    experiment = json.loads((tmp_path / "a.json").read_text())["experiment"]
    assert (experiment["snrs_db"], experiment["draws"]) == ([-10, -5, 0], 10)
    assert "--draws" in gr_ceus("sweep", "--draws", "1.5").stderr
