"""The lead time, on a clock of the test's own."""

import numpy as np
import pytest

from gr_ceus.mac.config import FramerConfig
from gr_ceus.mac.timing.back_to_back import BackToBack
from gr_ceus.mac.timing.lead_time import LeadTime
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.phy.grid import FrameFormat


def run(seconds, needs, build=0.002):
    """With a radio that `needs` so much slack at each time. The last lead time, and late bursts."""
    config, late = FramerConfig(lead_time=0.01), 0
    lead = LeadTime(config)
    for now in np.arange(0, seconds, 0.01):
        lead.note_built(build, now, slack := config.lead_time - build, config.lead_time / 4)
        if slack < needs(now):
            late += lead.note_late(now, now, now)
    return config.lead_time, late


def test_it_returns_after_a_hiccup():
    lead_time, late = run(5, lambda now: 0.03 * (1 < now < 1.2))
    assert late >= 3 and lead_time == pytest.approx(0.01)


def test_it_does_not_provoke_late_bursts_again_and_again():
    lead_time, late = run(600, lambda now: 0.02)
    assert late <= 8 and 0.022 <= lead_time < 0.04


def test_it_grows_to_what_bursts_take_to_make():
    assert 0.02 < run(5, lambda now: 0, build=0.015)[0] < 0.025


def test_a_burst_that_would_be_late_is_postponed():
    pacer = BackToBack(FrameFormat(), FramerConfig(lead_time=0.01, pipelined=True))
    burst = Burst(10**9, 1, [], False)
    assert pacer.hand_over(burst, 0.001, 0.995) is burst
    assert pacer.hand_over(burst, 0.001, 1.2).start_ns == pytest.approx(1.2025e9)


def test_bursts_that_are_held_up_add_a_small_cushion_that_fades():
    config = FramerConfig(lead_time=0.01)
    lead, seen = LeadTime(config), []
    for step, now in enumerate(np.arange(0, 12, 0.01)):
        held_up = 0.006 * (now < 3 and step % 10 == 0)
        lead.note_built(0.003, now, config.lead_time - 0.003 - held_up, config.lead_time / 4)
        seen.append(config.lead_time)
    assert 0.011 < min(seen[10:300]) <= max(seen) < 0.0125
    assert seen[-1] == pytest.approx(0.01)


def test_the_margin_grows_after_a_late_burst_but_not_with_the_cushion():
    config = FramerConfig(lead_time=0.01, pipelined=True)
    pacer = BackToBack(FrameFormat(), config)
    pacer.hand_over(Burst(10**9, 1, [], False), 0.001, 1.0)
    assert config.lead_time > 0.012 and 0.0025 <= pacer.margin < 0.0026
    pacer.note_late(1.0, 1.0)
    assert pacer.margin > 0.004


def test_the_pacer_rests_only_while_it_awaits_no_schedule():
    pacer = BackToBack(FrameFormat(), FramerConfig(lead_time=0.01, pipelined=True))
    pacer.restart(asks=True)
    assert pacer.is_resting
    assert pacer.poll(1.0) is None and pacer.request and not pacer.is_resting
    assert pacer.poll(2.0).after_timeout and pacer.is_resting
    pacer.restart(asks=False)
    assert not pacer.is_resting


def test_a_fading_cushion_is_not_blamed_for_a_late_burst():
    config = FramerConfig(lead_time=0.01)
    lead = LeadTime(config)
    lead.note_built(0.003, 0.0, 0.0, 0.0025)
    for now in np.arange(0.01, 2.5, 0.01):
        lead.note_built(0.003, now, config.lead_time - 0.003, config.lead_time / 4)
        if round(now, 2) == 1:
            assert lead.note_late(now, now, now)
    assert config.lead_time < 0.0125
