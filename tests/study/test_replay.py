import json
import subprocess
import sys

import numpy as np
import pytest

from gr_ceus import schedule
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.channels.fading import frequency_response
from gr_ceus.cli import main
from gr_ceus.mac.config import SchedulerConfig
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.scheduler.journal import Left, Requested, Scheduled, Taken
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.mac.scheduler.scheduler import Scheduler
from gr_ceus.recording import Recording, Writer
from gr_ceus.study.replay import replay

PERIOD = 0.004


def soundings(count, **options):
    channel = open_channel(ChannelOptions(users=4, n_tx=4, n_rx=1, **options))
    return [frequency_response(channel.taps(0, k * PERIOD)) for k in range(count)]


def save(path, entries, settings=None):
    file = Writer(path, settings)
    file.write(entries)
    file.close()
    return path


def estimates_alone(path, channels, settings=None):
    """As if posted all at once, with each user's clock its own."""
    entries = [
        Taken(0.0, Estimate(user, 3 * own, 9.0, time=100 * user + k * PERIOD))
        for k, h in enumerate(channels)
        for user, own in enumerate(h)
    ]
    return save(path, entries, settings)


def outcomes(path, *arguments, **options):
    with Recording(path) as recording:
        return replay(recording, *arguments, **options).outcomes


def test_estimates_alone_are_scheduled_at_each_sounding_and_their_true_snr(tmp_path):
    channels = soundings(30, doppler_hz=5, path_loss_db="25")
    path = estimates_alone(tmp_path / "a.h5", channels, {"power": 30, "site": "lab"})
    beam, alone = outcomes(path, ["beam:zf", "beam@1"])
    plans = [schedule(h, 30, "beam", "zf") for h in channels]
    expected = np.mean([np.bincount(p.stream_users, p.stream_rates, 4) for p in plans], axis=0)
    np.testing.assert_allclose(list(beam.user_rates.values()), expected, atol=1e-6)
    np.testing.assert_allclose(beam.sum_rates, [plan.sum_rate for plan in plans])
    assert alone.sum_rate < beam.sum_rate and beam.user_rates[3] == 0
    (fair,) = outcomes(path, changes={"fairness": "proportional", "fairness_window": 5})
    assert min(fair.user_rates.values()) > 0


def test_age_costs_rate_and_prediction_wins_it_back(tmp_path):
    path = estimates_alone(tmp_path / "a.h5", soundings(120, doppler_hz=8))
    (fresh,) = outcomes(path)
    stale, predicted = outcomes(path, ["beam", "beam+prediction"], estimate_age=4 * PERIOD)
    assert stale.schedules == 116 and stale.planned_sum_rate > 0.95 * fresh.sum_rate
    assert stale.sum_rate < 0.6 * fresh.sum_rate and predicted.sum_rate > 0.8 * fresh.sum_rate
    with pytest.raises(ValueError, match="--estimate-age is 16 s, but the recording lasts 0.476 s"):
        outcomes(path, estimate_age=16)


def pipelined_run(channels, delay=3):
    settings = {"fairness": "proportional", "fairness_window": 10}
    live = Scheduler(4, SchedulerConfig(**settings))
    for frame in range(len(channels) + delay):
        now = frame * PERIOD
        live.request(Request(frame))
        yield Requested(now, Request(frame))
        for user, h in enumerate(channels[frame - delay] if frame >= delay else []):
            live.take(estimate := Estimate(user, h, frame=frame - delay), now)
            yield Taken(now, estimate)
        if frame == 20:
            live.leave(2)
            yield Left(now, 2)
        live.has_data = [user for user in range(4) if user != frame % 9]
        yield Scheduled(now, live.schedule(now).schedule, settings, live.has_data)


def test_a_pipelined_run_repeats_and_is_scored_on_the_channel_that_it_met(tmp_path):
    path = save(tmp_path / "a.h5", pipelined_run(soundings(80, doppler_hz=10)))
    (live,), (blind,) = outcomes(path), outcomes(path, changes={"predict": False})
    assert live.as_live == live.schedules == 83 and blind.as_live < 20
    assert blind.sum_rate < 0.7 * min(blind.planned_sum_rate, live.sum_rate)


def test_a_file_cannot_have_a_rule_imported(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "recorded_rules.py").write_text("def last(problem): return [3]")
    path = estimates_alone(tmp_path / "a.h5", soundings(3), {"algorithm": "recorded_rules.last"})
    with pytest.raises(ValueError, match="recorded_rules.last.*--algorithms"):
        outcomes(path)
    assert "recorded_rules" not in sys.modules
    (own,) = outcomes(path, ["recorded_rules.last"])
    assert own.sum_rate == own.user_rates[3] > 0


def test_the_command_needs_no_gnu_radio_and_saves_its_results(tmp_path, capsys):
    path = save(tmp_path / "a.h5", pipelined_run(soundings(10)))
    script = "import sys; sys.modules.update(gnuradio=None, pmt=None); import gr_ceus.__main__"
    words = ["replay", path, "--output", tmp_path / "r.json", "--plot", tmp_path / "r.png"]
    shown = subprocess.check_output([sys.executable, "-c", script, *words], text=True)
    assert "13 of 13" in shown and (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    (outcome,) = json.loads((tmp_path / "r.json").read_text())["outcomes"]
    assert list(outcome["user_rates"]) == list("0123") and f"{outcome['sum_rate']:.2f}" in shown
    assert main(["replay", str(tmp_path / "r.json")]) == 1
    assert "no gr-ceus recording" in capsys.readouterr().err
