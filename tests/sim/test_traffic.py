import numpy as np
import pytest

from gr_ceus import blocks, messages, sim
from gr_ceus.cli import main
from gr_ceus.recording import Recording
from gr_ceus.sim.loop.demo import Demo
from gr_ceus.sim.traffic import Model, Traffic, check_payload, read_traffic
from gr_ceus.study.replay import replay
from tests.helpers import wait_until
from tests.rigs import post

SMALL = {"testbed": True, "n_tx": 2, "n_rx": 1, "users": 4, "seconds": 0.15}
MIXED = "1full+1voice+1poisson@1M+1ftp@40M"


def test_it_reads_counts_kinds_and_rates():
    models = read_traffic("2full + idle+1cbr@1.5e+6+ftp@2M", n_users=6)
    assert models == [*[("full", 0)] * 2, ("idle", 0), ("cbr", 1.5e6), *[("ftp", 2e6)] * 2]


@pytest.mark.parametrize(
    "text",
    ["3ful", "3full+", "2cbr", "2cbr@", "voice@1M", "cbr@-1", "cbr@nan", "0full", "-1full", 3],
)
def test_nonsense_is_refused(text):
    with pytest.raises(ValueError, match="traffic"):
        read_traffic(text)


def test_the_traffic_counts_the_users_unless_a_flag_does():
    assert Demo({"testbed": True, "traffic": "3full+9voice"}).channel.users == 12
    with pytest.raises(ValueError, match="traffic names user 11, but the 4 users"):
        sim.run(**SMALL, traffic="3full+9voice")
    with pytest.raises(ValueError, match="min_rates names user 4"):
        sim.run(**SMALL, min_rates="4=1M")


@pytest.mark.parametrize(
    "text, rate, spread", [("voice", 80e3, 0), ("cbr@2M", 2e6, 0), ("poisson@2M", 2e6, 1)]
)
def test_each_model_has_its_rate_and_rhythm(text, rate, spread):
    arrivals = list(Traffic(read_traffic(text), 1000).due(20))
    gaps = np.diff([each.time for each in arrivals])
    assert sum(8 * len(each.payloads[0]) for each in arrivals) / 20 == pytest.approx(rate, rel=0.04)
    assert gaps.std() / gaps.mean() == pytest.approx(spread, abs=0.05)


def test_files_wait_for_room():
    traffic = Traffic([Model("ftp", 40e6)], 1000)
    assert not list(traffic.due(100)) and len(traffic.files) == pytest.approx(1000, rel=0.1)
    (arrival,) = traffic.top_up(messages.Backlog({}, {0: 5}, 30), 100)
    assert len(arrival.payloads) == 35


def test_the_source_keeps_the_hosts_time_without_a_backlog(rig):
    source = blocks.traffic_source(traffic="1idle+2voice")
    heard = rig.hear(source, "payload")
    rig.top.start()
    payloads = [messages.read_payload(heard[k]) for k in range(6)]
    assert sorted(user for user, _ in payloads) == [1, 1, 1, 2, 2, 2]
    for user, payload in payloads:
        check_payload(user, payload)


def test_the_source_keeps_air_time_where_bursts_are_not_timed(rig):
    source = blocks.traffic_source(traffic="1voice")
    quiet = blocks.scheduler()  # any block, so that the source waits for a backlog
    rig.top.msg_connect(quiet, "schedule", source, "backlog")
    heard = rig.hear(source, "payload")
    rig.top.start()
    post(source, "backlog", messages.write_backlog(messages.Backlog({}, {}, 1, air_time=10.0)))
    wait_until(lambda: source.counts["offered"] and len(heard) >= 500)
    assert source.counts["offered"] == 500


def test_the_flowgraph_gives_the_plain_loops_figures_and_both_replay(tmp_path):
    results = []
    for flowgraph in (False, True):
        path = tmp_path / f"{flowgraph}.h5"
        options = SMALL | {"traffic": MIXED, "min_rates": "0=5M", "record": path}
        results.append(sim.run(**options, flowgraph=flowgraph))
        with Recording(path) as recording:
            (outcome,) = replay(recording).outcomes
        assert outcome.as_live == outcome.schedules > 10
    assert results[0] == results[1] and results[0]["users"][3]["files"]


def test_the_commands_report_the_load(capsys, tmp_path):
    small = "--testbed --n-tx 2 --n-rx 1 --users 4 --seconds 0.15"
    assert main(f"demo {small} --traffic {MIXED}".split()) == 0
    said = capsys.readouterr().out
    assert all(words in said for words in ("offered", "for want of data", "Each file's"))
    study = f"goodput {small} --vary traffic=cbr@1M,cbr@20M --seeds 1 --workers 1"
    assert main([*study.split(), f"--output={tmp_path / 'a.csv'}"]) == 0
    assert "dropped" in capsys.readouterr().out
    assert "offered_mbps" in (tmp_path / "a.csv").read_text()
