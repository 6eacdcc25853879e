"""The recommended link at the edges of its use, and what the demo says of them."""

import numpy as np
import pytest

from gr_ceus import sim

SHORT = {"testbed": True, "seconds": 0.5, "warm_up": 0.3}


@pytest.mark.parametrize("n_rx, snr_db", [(2, -6), (1, -3)])
def test_a_user_at_the_edge_joins_and_is_served(n_rx, snr_db):
    losses = f"0,5,10,{20 - snr_db}"
    result = sim.run(**SHORT | {"seconds": 0.7}, users=4, n_rx=n_rx, path_loss_db=losses)
    assert result["users"][3]["goodput"] > 0.1
    assert result["notes"] == []


def test_users_who_got_nothing_are_named_with_the_cause():
    result = sim.run(**SHORT, users=3, n_tx=4, path_loss_db="0,0,40", weights="1,0")
    assert result["notes"] == [
        "User 1 (19 dB) got nothing: a weight of 0 is never served.",
        "User 2 (-20 dB) got nothing: no header was read, so no sounding was answered.",
    ]


def test_more_antennas_deliver_more():
    few, many = (sim.run(**SHORT, users=8, n_rx=1, n_tx=n_tx)["goodput"] for n_tx in (32, 64))
    assert many > few


def test_a_still_channel_has_no_stale_estimates():
    clean = {"ofdm": True, "preset": "recommended", "coherence": 10**9, "seconds": 0.15}
    budget = sim.run(**clean, users=4, snr_db=40, scheme="bd")["budget"]
    assert budget["stale_estimates"] == 1 and budget["shared_precoder"] < 0.9


def test_a_channel_that_changes_within_a_frame_is_named_with_its_cure():
    fast = SHORT | {"users": 2, "n_tx": 2, "doppler_hz": 100, "seconds": 0.4, "warm_up": 0.1}
    long, short = sim.run(**fast), sim.run(**fast, data_symbols=32)
    assert any("within a frame" in x and "data_symbols" in x for x in long["notes"])
    assert short["goodput"] > 3 * long["goodput"]
    assert sim.run(**fast | {"doppler_hz": 10})["notes"] == []


@pytest.mark.parametrize(
    "served, period, doppler_hz, share",
    [(2, 1, 0, 1), (2, 3, 0, 1 / 3), (1, 3, 0, 1), (2, 3, 30, 1)],
)
def test_a_choice_of_most_users_is_kept_while_channels_are_slow(served, period, doppler_hz, share):
    turns = []

    def in_turn(problem):
        turns.append(problem.turn)
        return (problem.turn + np.arange(served)) % len(problem.h)

    cell = SHORT | {"users": 3, "n_tx": 4, "n_rx": 1, "doppler_hz": doppler_hz}
    result = sim.run(**cell, algorithm=in_turn, selection_period=period)
    assert len(turns) == pytest.approx(share * result["schedules"], abs=6)
    assert all(user["goodput"] > 0.5 for user in result["users"])
