import csv
import json

import numpy as np
import pytest

from gr_ceus.cli import main
from gr_ceus.study.goodput import GoodputStudy
from tests.helpers import rayleigh

SMALL = "goodput --testbed --n-tx 2 --users 2 --n-rx 1 --seconds 0.06 --workers 1"


def test_it_varies_two_options(tmp_path, capsys):
    words = f"{SMALL} --vary snr-db=10,25 --vary no-prediction=false,true --seeds 1 --workers 2"
    output, plot = tmp_path / "a.csv", tmp_path / "a.png"
    assert main([*words.split(), f"--output={output}", f"--plot={plot}"]) == 0
    rows = list(csv.DictReader(output.read_text().splitlines()))
    assert [row["snr_db"] + row["no_prediction"] for row in rows[1:3]] == ["10.0True", "25.0False"]
    assert float(rows[2]["goodput"]) > float(rows[0]["goodput"]) > 0
    assert rows[0]["format_version"] == "1" and "worst user" in capsys.readouterr().out
    assert sorted(tmp_path.iterdir()) == [output, plot]


def test_it_goes_on_after_an_interruption(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    def study(**changes):
        small = {"n_tx": 2, "users": 2, "schedules": 2}
        return GoodputStudy(small | changes, [{"snr_db": 20}], 2, tmp_path / "a.json")

    with pytest.raises(KeyboardInterrupt):
        study().run(1, None, interrupt)
    assert not study(users=3).finished
    resumed, runs = study(), []
    resumed.run(1, None, lambda: runs.append(1))
    resumed.save(tmp_path / "a.json")
    [row] = json.loads((tmp_path / "a.json").read_text())["rows"]
    assert (len(runs), row["seeds"]) == (1, 2) and row["ci95"] > 0


@pytest.mark.parametrize(
    "words, cause",
    [
        ("--vary loudness=1", "loudness is not a flag"),
        ("--vary snr-db=a", "must be numbers"),
        ("--vary snr-db=1,500", "--snr-db"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary users=2 --vary users=3", "two different"),
    ],
)
def test_bad_options_are_named_before_any_run(capsys, words, cause):
    assert main(f"{SMALL} {words}".split()) == 1
    said = capsys.readouterr()
    assert cause in said.err and not said.out


@pytest.mark.parametrize("command", [f"{SMALL} --algorithm", "sweep --workers 1 --algorithms"])
def test_a_failing_rule_gives_its_traceback_and_no_figure(tmp_path, monkeypatch, capsys, command):
    (tmp_path / "failing.py").write_text("def rule(problem):\n    raise ValueError('mine')\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert main([*command.split(), "failing.rule"]) == 1
    said = capsys.readouterr()
    assert 'failing.py", line 2' in said.err and "ValueError: mine" in said.err and not said.out


def test_a_sweep_predicts_a_files_series(tmp_path):
    speeds = 0.06 * rayleigh(6, 4, 3, seed=1).real
    h = (rayleigh(6, 4, 3) * np.exp(1j * speeds * np.arange(400)[:, None, None, None])).sum(axis=3)
    np.save(tmp_path / "h.npy", h)
    words = (
        f"sweep --channels {tmp_path}/h.npy --axes time,user,tx --estimate-age 0.01 --predict "
        "--algorithms conditional_entropy --snr-db 20 --draws 10 --workers 1 "
        f"--output {tmp_path}/a.json"
    ).split()
    assert main(words) == 1 and main([*words, "--time-step=0.001"]) == 0
    stale, predicted = json.loads((tmp_path / "a.json").read_text())["rows"]
    assert predicted["mean_sum_rate"] > 1.3 * stale["mean_sum_rate"]
