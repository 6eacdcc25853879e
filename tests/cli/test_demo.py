"""The demo: its figures, and the command over real sockets."""

import argparse
import json
import math
import os
import re
import resource
import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

from gr_ceus import sim
from gr_ceus.cli.demo import add_arguments
from gr_ceus.recording import Recording
from tests.helpers import gr_ceus, group_is_gone, measured, rayleigh, start, wait_until


def demo(*words, flowgraph=False):
    """The command, or the plain loop with its flags, which gives the same figures sooner."""
    words = " ".join(map(str, words)).split()
    if flowgraph:
        done = gr_ceus("demo", "--json", *words)
        assert done.returncode == 0, done.stderr
        result = json.loads(done.stdout)
    else:
        add_arguments(parser := argparse.ArgumentParser())
        result = sim.run(**vars(parser.parse_args(words)))
        assert result["payloads_intact"] >= 0.9 * result["payloads_sent"]
    outcomes = (result[f"payloads_{what}"] for what in ("intact", "lost", "queued", "dropped"))
    assert result["payloads_offered"] == sum(outcomes) and result["payloads_lost"] >= 0
    left = result["mean_sum_rate"] * math.prod(result["budget"].values())
    assert left == pytest.approx(result["goodput"])
    assert sum(user["goodput"] for user in result["users"]) == pytest.approx(result["goodput"])
    result["share"] = result["payloads_intact"] / result["payloads_sent"]
    result["gap_db"] = result["predicted_sinr_db"] - result["measured_sinr_db"]
    return result


def test_defaults():
    result = demo(flowgraph=True)
    assert result["share"] >= 0.99 and result["payloads_sent"] > 1000
    assert result["schedules"] == 20 and 41 < result["mean_sum_rate"] < 46


def test_the_table_says_what_users_receive_and_in_which_setting():
    text = gr_ceus("demo", "--users=2", "--n-tx=2", "--schedules=2").stdout
    for words in ("block fading", "Mbit/s", "median", "idle time", "stale estimates", "Goodput"):
        assert words in text


def test_lead_time_and_feedback_delay_pass_on_the_air():
    small = "--users 2 --n-tx 2 --schedules 5"
    quick, slow = demo(small), demo(small, "--lead-time 0.01 --feedback-delay 0.004")
    assert slow["seconds"] - quick["seconds"] == pytest.approx(6 * 0.01 + 5 * 0.004, abs=0.005)
    for result in (quick, slow):
        bits = 8 * 500 * result["payloads_intact"]
        assert result["goodput"] == pytest.approx(bits / result["seconds"] / 5e6)
        assert result["goodput_mbps"] == pytest.approx(5 * result["goodput"])
    assert slow["delay_p99_ms"] >= slow["delay_median_ms"] > quick["delay_median_ms"] + 10


@pytest.mark.parametrize("mode", ["--pipelined", "--rounds"])
def test_results_depend_on_the_seed_alone(mode):
    words = f"demo --json --testbed --users 4 --n-tx 4 --doppler-hz 15 --seconds 0.1 {mode}".split()
    usual, hindered = gr_ceus(*words).stdout, start(*words, stdout=subprocess.PIPE, text=True)
    while hindered.poll() is None:  # a host that keeps stalling
        with suppress(ProcessLookupError):
            os.killpg(hindered.pid, signal.SIGSTOP)
            time.sleep(0.02)
            os.killpg(hindered.pid, signal.SIGCONT)
            time.sleep(0.03)
    assert hindered.stdout.read() == usual and json.loads(usual)["goodput"] > 0


def test_the_testbed_delivers_the_sum_rate():
    recommended, plain, streams = (
        demo("--testbed --seconds 0.2 --warm-up 0.05", more)
        for more in ("", "--scheme bd", "--scheme bd --algorithm streams")
    )
    assert plain["goodput"] > 12.5 and streams["goodput"] > 1.1 * plain["goodput"]
    assert recommended["goodput"] > 1.2 * plain["goodput"]
    assert recommended["budget"]["idle_time"] > 0.96 and recommended["payloads_lost"] == 0


def test_prediction_keeps_the_gain_for_users_who_move():
    words = "--testbed --seconds 0.35 --warm-up 0.15 --doppler-hz 10"
    predicted, alone, blind = (
        demo(words, more) for more in ("", "--max-users 1", "--no-prediction")
    )
    assert predicted["goodput"] > max(7, 1.3 * alone["goodput"], 2 * blind["goodput"])


def test_a_recorded_demo_replays(tmp_path):
    result = demo(
        "--testbed --users 3 --n-tx 2 --schedules 20 --record", tmp_path / "run.h5", flowgraph=True
    )
    assert result["schedules"] == 20
    assert gr_ceus("replay", tmp_path / "run.h5").returncode == 0
    again = gr_ceus("demo", "--record", tmp_path / "run.h5")
    assert again.returncode == 1 and "exists" in again.stderr


def test_with_perfect_estimates_receivers_get_the_predicted_gain_of_streams():
    plain, streams = (
        demo("--estimates simulator --schedules 8 --algorithm", name)
        for name in ("conditional_entropy", "streams")
    )
    for result in (plain, streams):
        assert abs(result["gap_db"]) < 0.5 and result["share"] >= 0.99
    assert streams["measured_sinr_db"] > plain["measured_sinr_db"] + 2
    assert streams["payloads_intact"] > 1.1 * plain["payloads_intact"]


def test_ofdm_with_multipath_offsets_and_a_limit_on_each_antenna():
    result = demo(
        "--ofdm --snr-db 25 --taps 12 --users 8 --schedules 10 --power-limit per_antenna "
        "--subbands 0"
    )
    assert result["share"] >= 0.99 and result["clipped_samples"] == 0


def test_fairness_serves_users_30_db_apart():
    result = demo("--path-loss-db 30 --snr-db 35 --fairness proportional --schedules 15")
    assert sum(user["payloads_intact"] > 0 for user in result["users"]) == 20


def test_stale_estimates_lower_the_rate_and_keep_the_link():
    fresh, stale = (
        demo("--users 4 --n-tx 4 --snr-db 25 --schedules 30 --doppler-hz", hz) for hz in (0.01, 6)
    )
    assert stale["gap_db"] > 3 > fresh["gap_db"]
    assert stale["payloads_sent"] < 0.85 * fresh["payloads_sent"] and stale["share"] > 0.95


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ubilocate_4x4.mat", "--axes time,subcarrier,user,tx"),
        ("ubilocate_4x4_nan.mat", "--axes time,subcarrier,user,tx --ofdm"),
        ("polyu_8_positions.npz", "--axes time,user,subcarrier,rx,tx --ofdm"),
    ],
)
def test_measured_channels(name, words):
    assert demo("--channels", measured(name), words, "--snr-db 30 --schedules 8")["share"] >= 0.99


def test_a_full_disk_fails_the_demo_which_says_what_it_kept(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, 2**21))

    words = "demo --ofdm --users 8 --schedules 40 --data-symbols 32 --data-frames 1 --record"
    done = gr_ceus(*words.split(), path := tmp_path / "run.h5", preexec_fn=limit)
    kept = re.search(r"File too large.* keeps ([\d,]+) records", done.stderr.splitlines()[-1])
    assert done.returncode == 1 and "Goodput" in done.stdout and "Traceback" not in done.stderr
    with Recording(path) as recording:
        count = len(list(recording.entries())) + len(recording.file["quality"])
    assert count == int(kept[1].replace(",", ""))


def test_a_dead_link_fails_with_a_table_and_a_reason():
    done = gr_ceus("demo", "--users=2", "--n-tx=2", "--snr-db=-30")
    assert done.returncode == 1 and "predicted" in done.stdout
    assert "no user answers" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("victim", "status", "line"),
    [("all", 130, "interrupted"), ("simulator", 1, "simulator ended"), ("demo", -9, "")],
)
def test_no_process_is_left_behind(victim, status, line):
    process = start(
        "demo", "--users=2", "--n-tx=2", "--schedules=100000", stderr=subprocess.PIPE, text=True
    )
    parent = psutil.Process(process.pid)
    wait_until(
        lambda: any(thread_name(parent, t.id).startswith("ceus_probe") for t in parent.threads())
    )
    if victim == "all":
        os.killpg(process.pid, signal.SIGINT)
    else:
        (parent.children()[0] if victim == "simulator" else parent).kill()
    assert process.wait(30) == status
    wait_until(lambda: group_is_gone(process))
    errors = process.stderr.read()
    assert line in errors and "Traceback" not in errors


def thread_name(process, thread):
    try:
        with open(f"/proc/{process.pid}/task/{thread}/comm") as name:
            return name.read()
    except OSError:
        return ""


def test_the_doppler_plot(tmp_path):
    small = "--demo=--users 2 --n-tx 2 --n-rx 1 --seconds 0.08 --warm-up 0.03"
    done = gr_ceus("doppler", "--doppler-hz=10", "--seeds=1", small, "--plot", tmp_path / "a.png")
    assert done.returncode == 0, done.stderr
    goodputs = [float(line.split()[-1]) for line in done.stdout.splitlines()[1:]]
    assert len(set(goodputs)) == 3 and min(goodputs) > 0 and (tmp_path / "a.png").stat().st_size


@pytest.mark.parametrize("command", ["demo", "simulate"])
def test_a_time_step_and_a_coherence_are_refused_together(command, tmp_path):
    np.save(path := tmp_path / "h.npy", rayleigh(9, 2, 2))
    words = "--channels", path, "--axes", "time,user,tx", "--time-step", "0.01", "--coherence", "99"
    done = gr_ceus(command, *words)
    assert done.returncode == 1 and "--time-step or --coherence, not both" in done.stderr
