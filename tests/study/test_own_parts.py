"""A precoder, a predictor and a fairness function of one's own, wherever a rule goes."""

import json
import shutil
import sys

import numpy as np
import pmt
import pytest
import yaml

from gr_ceus import blocks, messages, sim
from gr_ceus.cli import main
from gr_ceus.core.rules import RuleError
from tests.companion import compile_flowgraph
from tests.helpers import ROOT, gr_ceus, rayleigh

OWN = {"scheme": "own_parts.slnr", "predictor": "own_parts.Autoregressive"}
OWN |= {"fairness": "own_parts.max_weight", "algorithm": "own_parts.semi_orthogonal"}
SMALL = {"testbed": True, "n_tx": 2, "n_rx": 1, "users": 3, "seconds": 0.3, "doppler_hz": 5}
FAULTY = """
import gr_ceus, numpy as np

@gr_ceus.linear_precoder
def scheme(h, power):
    return 1 / 0

def fairness(state):
    return np.full(len(state), np.nan)

class predictor:
    def observe(self, user, h, time, error_var=0.0): self.h = h
    def predict(self, user, time): return self.h[1:], 0.0
    def forget(self, user): pass
"""
FAULTS = [
    ("scheme", "precoder", "bd", "ZeroDivisionError"),
    ("fairness", "fairness", "proportional", "NaN"),
    ("predictor", "predictor", "the default predictor", "must return the shape"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples" / "own_parts.py", tmp_path)
    (tmp_path / "faulty_parts.py").write_text(FAULTY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def test_the_examples_parts_serve_a_link_and_repeat_in_a_replay(capsys):
    result = sim.run(**SMALL, **OWN, record="run.h5")
    assert (
        all(user["goodput"] for user in result["users"])
        and result["transmitter"].items() >= OWN.items()
    )
    flags = [f"--{name.replace('algorithm', 'algorithms')}={x}" for name, x in OWN.items()]
    assert main(["replay", "run.h5", "--json", *flags]) == 0
    (outcome,) = json.loads(capsys.readouterr().out)["outcomes"]
    assert outcome["as_live"] == outcome["schedules"] > 20
    for left_out in range(3):  # a file cannot have any of them imported
        assert main(["replay", "run.h5", *flags[:left_out], *flags[left_out + 1 :]]) == 1
        assert "name it, or others, in --" in capsys.readouterr().err


def test_fairness_and_a_rule_see_the_queues():
    seen, by_the_rule = [], []

    def oldest_first(state):
        seen.append(state)
        return state.oldest_ages + 1e-3

    def rule(problem):
        by_the_rule.append(problem.state)
        return [problem.weights.argmax()]

    own = {"fairness": oldest_first, "algorithm": rule, "preset": "none", "pipelined": True}
    sim.run(**SMALL | own, traffic="1idle+2cbr@6M")
    state = seen[-1]
    assert state is by_the_rule[-1] and state.ids.tolist() == [1, 2] and state.mean_rates.all()
    # Both queues grow, and hold what has come since their oldest payload.
    assert state.oldest_ages.min() > 0.002
    assert state.queued_bytes == pytest.approx(state.oldest_ages * 6e6 / 8, rel=0.2, abs=1500)


def test_several_of_each_are_compared_in_one_sweep(capsys):
    words = "sweep --users 4 --n-tx 2 --n-rx 1 --snr-db 20 --draws 3 --slots 8 --workers 1 "
    words += "--algorithms conditional_entropy --doppler-hz 20 --estimate-age 0.007 "
    words += "--scheme bd,own_parts.slnr --predictor own_parts.Autoregressive "
    assert (
        main([*words.split(), "--fairness=proportional,own_parts.max_weight", "--output=a.json"])
        == 0
    )
    with open("a.json") as file:
        rates = {row["algorithm"]: row["mean_sum_rate"] for row in json.load(file)["rows"]}
    assert len(rates) == len(set(rates.values())) == 8
    plain, predicted = (
        f"conditional_entropy:bd{x}/proportional" for x in ("", "+" + OWN["predictor"])
    )
    assert rates[predicted] > rates[plain]


@pytest.mark.parametrize("name, part, stand_in, cause", FAULTS)
def test_a_study_stops_with_the_cause(capsys, name, part, stand_in, cause):
    with pytest.raises(RuleError, match=f"(?s)the {part} failed.*{cause}"):
        sim.run(**SMALL, **{name: f"faulty_parts.{name}"})
    assert main(f"sweep --users 3 --draws 2 --workers 1 --{name} faulty_parts.{name}".split()) == 1
    said = capsys.readouterr()
    assert not said.out and f"the {part} failed" in said.err and cause in said.err
    assert ('faulty_parts.py", line 6' in said.err) == (name == "scheme")


@pytest.mark.parametrize("name, part, stand_in, cause", FAULTS)
def test_a_live_block_falls_back_and_says_so(name, part, stand_in, cause):
    from gr_ceus.mac.scheduler.schedule import Request
    from gr_ceus.messages.requests import write_request

    block = blocks.scheduler(2, **{name: f"faulty_parts.{name}"})
    block.handle("request", write_request(Request(0)))
    block.handle("csi", messages.write_estimate(0, rayleigh(2, 1, 2), frame=0))
    decision = block.mac.schedule(0.0)
    block.announce(decision)
    assert decision.plan.sum_rate > 1 and block.counts["fallbacks"]
    assert block.last_error.startswith(f"using {stand_in} instead")


@pytest.mark.parametrize("name", ["scheme", "fairness", "predictor"])
def test_no_message_causes_an_import(folder, name):
    (folder / "from_a_message.py").write_text("part = None")
    block = blocks.scheduler()
    block.handle("control", pmt.to_pmt({name: "from_a_message.part"}))
    assert block.counts["rejected"] == 1 and "from_a_message" not in sys.modules


def test_the_predictor_block_takes_one_too(rig):
    block = blocks.predictor(predictor="faulty_parts.predictor")
    heard, h = rig.hear(block, "csi"), rayleigh(2, 1, 2)
    rig.top.start()
    block.handle("csi", messages.write_estimate(0, h))
    assert np.allclose(messages.read_estimate(heard[0]).h, h, atol=0.01)
    assert block.counts["fallbacks"] == 1


def test_companion_finds_them_beside_the_flowgraph(folder, monkeypatch):
    flowgraph = yaml.safe_load((ROOT / "examples" / "loopback.grc").read_text())
    station = next(x for x in flowgraph["blocks"] if x["id"] == "ceus_transmitter")
    station["parameters"] |= OWN | {"preset": "recommended"}
    (folder / "loopback.grc").write_text(yaml.safe_dump(flowgraph))
    script = compile_flowgraph(folder / "loopback.grc", folder).read_text()
    assert all(f"{name}={part!r}" in script for name, part in OWN.items())
    assert f"sys.path.append({str(folder)!r})" in script


def test_a_file_that_a_rule_leaves_open_is_written_when_the_command_ends(tmp_path):
    (tmp_path / "noting.py").write_text(
        "notes = open('notes.txt', 'a')\n"
        "def rule(problem):\n    notes.write('asked')\n    return [0]\n"
    )
    words = "sweep --algorithms noting.rule --users 2 --snr-db 10 --draws 3 --workers 1"
    assert gr_ceus(*words.split(), cwd=tmp_path).returncode == 0
    assert (tmp_path / "notes.txt").read_text().count("asked") >= 3
