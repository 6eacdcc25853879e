"""`sim.run`, and the demo's results as a program meets them."""

import errno
import gc
import json
import os
import subprocess
import sys

import numpy as np
import psutil
import pytest

import gr_ceus
from gr_ceus import blocks, sim
from gr_ceus.core.rules import RuleError
from gr_ceus.recording import Recording, Writer
from gr_ceus.recording.ordered_file import OrderedFile
from gr_ceus.study.replay import replay
from tests.helpers import ROOT, rayleigh, wait_until

SMALL = {"testbed": True, "n_tx": 2, "users": 3, "n_rx": 1, "seconds": 0.08}


def broken(problem):
    return [problem.h[99]]


def test_its_result_builds_the_same_link():
    result = json.loads(json.dumps(sim.run(**SMALL)))
    station, user = (
        blocks.transmitter(**result["transmitter"]),
        blocks.receiver(**result["receiver"]),
    )
    preset = blocks.transmitter(2, preset="recommended").framer
    assert station.framer.layout == user.decoder.layout == preset.layout
    assert (
        station.scheduler.settings.fairness == preset.scheduler.settings.fairness == "proportional"
    )
    assert (
        blocks.transmitter(preset="recommended", data_symbols=64).framer.layout.data_symbols == 64
    )


@pytest.mark.parametrize(
    "options",
    [
        SMALL | {"doppler_hz": 10, "warm_up": 0.02, "burst_start_lost": 200, "seed": 4},
        SMALL | {"n_rx": "1,2,2", "interferer_db": -10, "interferer_width": 0.05, "rounds": True},
        {"users": 4, "n_tx": 4, "schedules": 4, "estimates": "simulator", "estimate_error_db": -20},
    ],
    ids=["pipeline", "rounds", "block fading"],
)
def test_the_plain_loop_and_the_flowgraph_give_the_same_figures_and_recording(options, tmp_path):
    plain = sim.run(**options, record=tmp_path / "plain.h5")
    assert plain == sim.run(**options, record=tmp_path / "blocks.h5", flowgraph=True)
    assert plain["goodput"] > 0
    with Recording(tmp_path / "plain.h5") as one, Recording(tmp_path / "blocks.h5") as other:
        for name in ("estimates/h", "schedules/beams", "schedules/settings"):
            np.testing.assert_array_equal(one.file[name], other.file[name])
        assert len(one.file["quality"]) == len(other.file["quality"]) > 0


def python(code):
    """In a process whose BLAS may use all its threads."""
    usual = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=usual)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_plain_loop_needs_no_gnu_radio_thread_or_process():
    code = f"""
import psutil, sys, threading
from gr_ceus import sim
import gr_ceus.cli.goodput

def rule(problem):
    print(threading.active_count(), len(psutil.Process().children()))
    return [0]

sim.run(**{SMALL}, algorithm=rule)
print(any(name.startswith(("gnuradio", "pmt")) for name in sys.modules))
"""
    *counts, has_gnu_radio = python(code)
    assert counts == ["1", "0"] * (len(counts) // 2) and counts and has_gnu_radio == "False"


@pytest.mark.parametrize("flowgraph", [False, True])
def test_a_hundred_users(flowgraph):
    options = SMALL | {"users": 100, "seconds": 0.04, "flowgraph": flowgraph}
    assert float(python(f"from gr_ceus import sim; print(sim.run(**{options})['goodput'])")[-1]) > 0


def test_users_who_are_never_served_are_listed():
    result = sim.run(**SMALL, fairness="none", max_users=1, path_loss_db=[0, 20, 20])
    assert [user["goodput"] > 0 for user in result["users"]] == [True, False, False]
    assert result["jain"] == pytest.approx(1 / 3)


@pytest.mark.parametrize("flowgraph", [False, True])
def test_it_leaves_nothing_behind(flowgraph):
    def held():
        return process.num_threads(), process.num_fds(), len(process.children())

    process, usual = psutil.Process(), gc.get_threshold()
    first = sim.run(**SMALL, flowgraph=flowgraph)
    before = held()
    assert all(sim.run(**SMALL, flowgraph=flowgraph) == first for _ in range(2))
    wait_until(lambda: all(now <= then for now, then in zip(held(), before, strict=True)))
    assert gc.get_threshold() == usual


@pytest.mark.parametrize(
    "options, named",
    [
        ({"snr": 3}, "snr"),
        ({"snr_db": "loud"}, "snr_db"),
        ({"rounds": "yes"}, "rounds"),
        ({"algorithm": "best"}, "algorithm"),
        ({"users": 500}, "users"),
        ({"time_step": 0.1}, "time_step"),
    ],
    ids=str,
)
def test_a_bad_option_is_named(options, named):
    with pytest.raises(ValueError, match=named):
        sim.run(**SMALL | options)


def test_a_rule_that_fails_stops_a_run_and_a_replay_with_its_traceback(tmp_path):
    own = r"(?s)test_run.py.*problem.h\[99\].*IndexError"
    with pytest.raises(RuleError, match=own):
        sim.run(**SMALL, algorithm=broken)
    sim.run(**SMALL, record=tmp_path / "run.h5", interferer_db=-10, interferer_width=0.05)
    with Recording(tmp_path / "run.h5") as recording:
        [outcome] = replay(recording).outcomes
        assert outcome.as_live == outcome.schedules > 5
        with pytest.raises(RuleError, match=own):
            replay(recording, changes={"algorithm": broken})


def test_fairness_works_for_a_plain_score():
    def in_db(problem, chosen):
        return np.log10((np.abs(problem.h) ** 2).sum(axis=(1, 2, 3))) - 9

    options = SMALL | {"seconds": 0.3, "max_users": 1, "path_loss_db": 6}
    assert sim.run(**options, algorithm=gr_ceus.greedy(in_db))["jain"] > 0.8


def test_a_file_of_many_times_is_played_or_its_step_is_asked_for(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(100, 3, 2))
    options = SMALL | {"channels": tmp_path / "h.npy", "axes": "time,user,tx", "seconds": 0.2}
    with pytest.raises(ValueError, match="time_step"):
        sim.run(**options)
    fast, slow = (sim.run(**options, time_step=step)["goodput"] for step in (0.02, 100))
    assert fast < 0.8 * slow


def test_a_second_writer_is_refused_before_it_truncates(tmp_path):
    first = Writer(path := tmp_path / "run.h5", mode="w")
    size = path.stat().st_size
    with pytest.raises(OSError, match="another run is recording"):
        sim.run(**SMALL, record=path, overwrite=True)
    with Recording(path):
        assert path.stat().st_size == size
    first.close()
    Writer(path, mode="w").close()


def test_a_full_disk_stops_the_plain_loop(tmp_path, monkeypatch):
    def filling(problem):
        monkeypatch.setattr(OrderedFile, "_put", full)
        return [0]

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(OSError, match="No space left.* keeps 0 records"):
        sim.run(**SMALL, record=tmp_path / "run.h5", algorithm=filling)


def test_the_example_passes():
    command = [sys.executable, "-m", "pytest", "-q", "examples/test_my_rule.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
