"""The closed loop with calls beside downloads, newcomers, and guarantees."""

import math

import numpy as np
import pytest

from gr_ceus import sim
from gr_ceus.sim.loop.demo import Demo
from gr_ceus.sim.traffic import Model, Traffic
from tests.mac.faults import Link

SMALL = {"testbed": True, "n_tx": 2, "n_rx": 1, "users": 6, "seconds": 0.5, "warm_up": 0.15}


def downloads(result):
    return sum(user["goodput"] for user in result["users"] if user["traffic"] == "full")


def busy_link(n_users, n_busy):
    demo = {"preset": "recommended", "n_tx": 2}
    link = Link(n_users, demo=demo, queue_length=256)
    link.traffic = Traffic([Model("full")] * n_busy, 1500)
    return link


def test_calls_cost_downloads_little_and_wait_for_no_beam():
    longer = SMALL | {"seconds": 1.2}  # of 24 payloads, the 95th percentile would be the worst
    alone, mixed = (sim.run(**longer, traffic=text) for text in ("2full", "2full+4voice"))
    assert downloads(mixed) > 0.9 * downloads(alone)
    for call in mixed["users"][2:]:
        assert call["goodput_mbps"] == pytest.approx(0.08, rel=0.1) and call["delay_p95_ms"] < 32
    assert mixed["jain"] > 0.9 and not mixed["payloads_lost"] + mixed["payloads_dropped"]


@pytest.mark.parametrize("traffic", ["voice", "2cbr@1M", "1full+2poisson@500k+1voice"])
def test_the_budget_tells_empty_air_from_waste(traffic):
    result = sim.run(**SMALL, traffic=traffic)
    budget = result["budget"]
    assert result["mean_sum_rate"] * math.prod(budget.values()) == pytest.approx(result["goodput"])
    assert budget["no_data"] > 0.7 if "full" in traffic else budget["no_data"] < 0.5
    assert 0.25 < budget["coding"] < 1


def test_overload_is_counted_for_the_user_who_causes_it():
    flood, call = sim.run(**SMALL, traffic="cbr@80M+1voice")["users"][:2]
    assert flood["offered_mbps"] == pytest.approx(80, rel=0.05) and flood["goodput_mbps"] < 30
    assert flood["payloads_dropped"] > 4000 and not call["payloads_dropped"]


def test_each_file_has_its_throughput():
    result = sim.run(**SMALL | {"users": 2, "seconds": 1.5}, traffic="ftp@8M")
    files = [file for user in result["users"] for file in user["files"]]
    assert any(file["finished"] for file in files) and not result["payloads_dropped"]
    assert all(1 < file["throughput_mbps"] < 30 for file in files if file["finished"])
    mean = np.mean([file["throughput_mbps"] for file in files])
    assert result["file_throughput_mbps"] == pytest.approx(mean)


@pytest.mark.parametrize("keys", [{"priority": 6}, {"flow": 1}])
def test_a_ping_passes_its_own_users_download(keys):
    link, delays = busy_link(5, 5).run(0.15), []
    for serial in range(7):
        offered, ping = link.stepper.now, bytes([serial]) * 100
        link.send(0, [ping], **keys)
        link.run(0.3, until=lambda: ping in link.got[0])  # noqa: B023
        delays.append(link.metrics.air_time - offered)
        link.run(0.011)
    assert np.median(delays) < 0.03


def test_nobody_waits_long_when_another_download_starts():
    link = busy_link(3, 2).run(0.9)
    first = len(link.bursts)
    link.send(2, [bytes(16_000)] * 200)
    served = [burst.slots[0].schedule.users for burst in link.run(0.4).bursts[first:]]
    for user in range(3):
        frames = [k for k, users in enumerate(served) if user in users]
        assert np.diff([-1, *frames, len(served)]).max() <= 10


def test_a_minimum_rate_is_held_and_no_more():
    options = SMALL | {"seconds": 1.0, "warm_up": 0.3}
    usual = sim.run(**options)["users"][0]["goodput_mbps"]
    held = sim.run(**options, min_rates={0: 2e6 * usual})["users"][0]["goodput_mbps"]
    assert 0.97 < held / (2 * usual) < 1.15


def test_a_rate_beyond_the_channel_is_named_and_starves_nobody():
    loop = Demo(SMALL | {"min_rates": "1=90M"}).plain_loop()
    assert loop.run_to_end()["jain"] > 0.8
    assert "user 1 gets less than the 90 Mbit/s" in loop.station.scheduler.trouble


def test_weights_are_a_flag():
    rates = [x["goodput"] for x in sim.run(**SMALL, weights="3,0", fairness_window=20)["users"]]
    assert rates[0] > 1.5 * np.mean(rates[2:]) and rates[1] == 0
