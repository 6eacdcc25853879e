"""The closed loop beside an interferer, and with a noisy antenna."""

from functools import cache

import pytest

from gr_ceus import sim

LINKS = {
    "released": {"pipelined": True, "coherence": 10**9, "seconds": 0.25, "warm_up": 0.08},
    "recommended": {"preset": "recommended", "coherence": 10**9, "seconds": 0.4, "warm_up": 0.15},
}


@cache
def run(link, **options):
    return sim.run(**{"n_tx": 4, "users": 2, "n_rx": 1, "snr_db": 25} | LINKS[link] | options)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    "options, least",
    [
        ({"interferer_db": -10, "interferer_width": 2 / 64}, 0.65),
        ({"interferer_db": 0, "interferer_every": 5000}, 0.4),
        ({"n_rx": 2, "noisy_antenna_db": 20}, 0.9),
        ({"n_rx": 2, "interferer_db": 0}, 0.6),
    ],
    ids=["narrow", "bursts", "noisy antenna", "from one direction"],
)
def test_it_keeps_much_of_a_clean_link_with_one_antenna(link, options, least):
    """With two, that is the same channel with the second antenna drowned."""
    result = run(link, **options)
    clean = run(link, n_rx=2, noisy_antenna_db=25) if "n_rx" in options else run(link)
    assert result["goodput"] > least * clean["goodput"] and not result["payloads_lost"]
    assert result["goodput"] < run(link, n_rx=options.get("n_rx", 1))["goodput"]
    if "interferer_every" not in options:  # the scheduler knows of it
        assert result["predicted_sinr_db"] - result["measured_sinr_db"] < 2


def test_an_interferer_from_one_direction_hides_no_sync():
    result = run("released", n_rx=2, interferer_db=0, seed=7)
    assert result["budget"]["repeats"] > 0.95 and result["jain"] > 0.9
