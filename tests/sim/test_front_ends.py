"""What real radios and rooms do to the closed loop, and what users then say of it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gr_ceus import sim
from gr_ceus.mac.user import User
from gr_ceus.phy.rx.phase_smoother import smoothed_phases
from tests.helpers import rayleigh
from tests.sim import front_ends
from tests.sim.front_ends import Room, with_echo

both_links = pytest.mark.parametrize("preset", ["recommended", "none"])


@cache
def clean(preset, n_rx=1):
    return Room(n_rx=n_rx, preset=preset).run(45).goodput


@both_links
@pytest.mark.parametrize(
    "faults, share",
    [
        ({"amplifier": front_ends.gain_for_each_burst(3)}, 0.97),
        ({"amplifier": front_ends.gain_for_each_burst(10)}, 0.97),
        ({"amplifier": front_ends.gain_steps(-3, 10, 0.0454)}, 0.95),
        ({"amplifier": front_ends.gain_steps(6, 40, 0.02)}, 0.9),
        ({"mixer": front_ends.wobble(300, 100)}, 0.85),
    ],
)
def test_a_front_end_costs_little_and_is_blamed_for_nothing(preset, faults, share):
    room = Room(preset=preset, **faults).run(45)
    assert room.goodput > share * clean(preset) and not room.said


@pytest.mark.parametrize(
    "mixer", [front_ends.wobble(600, 100), front_ends.phase_noise(5, 20_000)], ids=["slow", "fast"]
)
def test_an_unsteady_oscillator_is_not_taken_for_bursts(mixer):
    room = Room(mixer=mixer).run(30)
    assert room.goodput > 0.6 * clean("recommended") and not room.said


@both_links
@pytest.mark.parametrize("duty, band", [(0.05, 1), (1, 0.03), (0.1, 0.01)])
def test_noise_in_bursts_or_in_a_narrow_band_is_not_taken_for_frames(preset, duty, band):
    noise = np.fft.ifft(np.fft.fft(rayleigh(2**20)) * (np.arange(2**20) < band * 2**20))
    noise *= np.arange(2**20) % 100_000 < duty * 100_000
    user, samples = User(n_rx=1, preset=preset), 0.05 * noise + 0.001 * rayleigh(2**20, seed=1)
    said = [x.cause for part in np.split(samples, 32) for x in user.receive([part])]
    assert [cause.partition(":")[0] for cause in said] == ["it hears no frames"]


@pytest.mark.parametrize("sent, here", [("recommended", "none"), ("none", "recommended")])
def test_soundings_alone_show_the_other_presets_fft(sent, here):
    room = Room(preset=sent)
    room.users = [User(user=k, n_rx=1, n_tx=4, preset=here) for k in range(2)]
    named = {said.split()[10] for said in room.run(150).said if "on the air" in said}
    assert named == {str(room.station.framer.layout.fft_len)}


@both_links
@pytest.mark.parametrize("delay", [12, 15])
def test_a_late_receive_chain_is_lined_up(preset, delay):
    room = Room(front_ends.second_chain_late(delay), n_rx=2, preset=preset).run(45)
    assert room.goodput > 0.95 * clean(preset, 2) and not room.said


@pytest.mark.parametrize("db", [3, 6, 10])
def test_each_receive_chain_may_have_its_own_agc(db):
    room = Room(n_rx=2, amplifier=front_ends.gain_for_each_chain(db)).run(45)
    assert room.goodput > 0.96 * clean("recommended", 2) and not room.said


@pytest.mark.parametrize("preset, db", [("none", 3), ("recommended", 3.5), ("recommended", 4.5)])
def test_receive_chains_may_differ_in_gain(preset, db):
    gains = 10 ** (np.array([[db], [0], [0], [db]]) / 20)
    room = Room(n_rx=2, preset=preset, amplifier=lambda y, *_: gains * y).run(45)
    assert room.goodput > 0.98 * clean(preset, 2) and not room.said


def test_an_agc_costs_a_walking_user_little():
    walking = {"sent": front_ends.fading(5)}
    room = Room(amplifier=front_ends.gain_for_each_burst(3), **walking).run()
    assert room.goodput > 0.9 * Room(**walking).run().goodput and not room.said


def test_transmit_chains_that_nearly_fill_the_prefix_damage_few_frames():
    h = front_ends.direction(7)
    room = Room({0: h * [0, 0, 1, 1], 14: h * [1, 1, 0, 0]}).run(80)
    assert room.damaged < 0.03 * room.frames and not room.said


@both_links
@pytest.mark.parametrize("db, delay", [(-6, 12), (-3, 15)])
def test_an_echo_within_the_prefix_is_no_fault(preset, db, delay):
    room = Room(with_echo(db, delay), snr_db=30, preset=preset).run(45)
    assert room.goodput > clean(preset) and room.damaged < 0.05 * room.frames and not room.said


@pytest.mark.parametrize("db, delay, seed", [(-6, 12, 5), (-3, 15, 5), (0, 10, 4)])
def test_an_echo_that_makes_the_sinr_uneven_damages_few_frames(db, delay, seed):
    room = Room(with_echo(db, delay, seed), snr_db=30).run()
    assert room.damaged < 0.06 * room.frames and not room.said


@both_links
@pytest.mark.parametrize("db, delay", [(-10, 20), (-6, 40)])
def test_an_echo_beyond_the_prefix_is_named(preset, db, delay):
    (said,) = Room(with_echo(db, delay), snr_db=25, preset=preset).run(25).said
    assert f"echoes last {delay} samples" in said and "cp_len" in said


def test_a_strong_echo_is_told_from_the_copy_that_the_soundings_comb_makes():
    (said,) = Room(with_echo(-3, 44, 6), snr_db=25).run(25).said
    assert "echoes last 44 samples" in said


@pytest.mark.parametrize("db, delay, seed, snr_db", [(-9, 21, 5, 14), (-6, 20, 8, 8)])
def test_a_late_echo_that_spills_less_than_the_noise_costs_no_more_than_an_early_one(
    db, delay, seed, snr_db
):
    early, late = (Room(with_echo(db, x, seed), snr_db=snr_db).run(45) for x in (15, delay))
    assert late.goodput > 0.9 * early.goodput and late.damaged < 0.06 * late.frames


@pytest.mark.parametrize("db, delay", [(0, 20), (3, 22)])
def test_a_strong_echo_beyond_the_prefix_is_not_taken_for_the_first_path(db, delay):
    room = Room(with_echo(db, delay, 2), snr_db=25).run(30)
    assert room.goodput > 0.5 * clean("recommended")
    assert [said.partition(",")[0] for said in room.said] == [f"echoes last {delay} samples"]


@pytest.mark.parametrize("db, delay, seed", [(-3, 24, 3), (-15, 36, 2)])
def test_a_long_echo_is_blamed_neither_on_the_clock_nor_on_bursts(db, delay, seed):
    (said,) = Room(with_echo(db, delay, seed), snr_db=25, preset="none").run(25).said
    assert f"echoes last {delay} samples" in said


@both_links
@pytest.mark.parametrize(
    "hz, named", [((0, 0, 0, 100), "antenna 3 is"), ((0, 0, 40, 40), "antennas 2, 3 are")]
)
def test_a_transmit_chain_off_frequency_is_named(preset, hz, named):
    room = Room(preset=preset, sent=front_ends.chains_off(*hz)).run(30)
    assert all(f"transmit {named} off" in user.finder.diagnosis.cause for user in room.users)
    assert not any("moves" in said for said in room.said)


@both_links
def test_echoes_idle_spells_and_restarts_draw_no_cause_but_silence(preset):
    room = Room(with_echo(-6, 12), snr_db=25, preset=preset)
    for busy in [(0, 1), (0,), (), (0, 1)]:
        room.busy = busy
        room.run(30).carry(room.quiet(600_000))
        room.restart_station()
    assert not room.said
    for _ in range(25):
        room.carry(room.quiet(100_000))
    room.run(10)
    assert [said.partition(":")[0] for said in room.said] == ["the base station has fallen silent"]
    assert not any(user.finder.diagnosis.cause for user in room.users)


@both_links
@pytest.mark.parametrize("n_tx, turn", [(3, 0), (4, 0), (8, 0), (8, 0.25), (8, 0.3)])
def test_a_splitter_or_a_line_of_sight_misses_no_header(preset, n_tx, turn):
    steering = np.exp(2j * np.pi * turn * np.arange(n_tx))
    room = Room({0: np.array([steering, steering])}, snr_db=10, preset=preset).run(12)
    assert all(user.finder.headers >= 12 for user in room.users)


def test_data_on_few_subcarriers_is_not_learnt_as_interference(caplog):
    """Water-filling leaves such streams to users who were chosen blindly."""
    sim.run(testbed=True, users=20, rays=2, doppler_hz=2, seconds=0.4, algorithm="round_robin")
    assert "interference" not in caplog.text


@pytest.mark.parametrize(
    "channel",
    [
        {"seed": 8, "taps": 16, "doppler_hz": 10, "n_rx": 1},
        {"seed": 10, "taps": 2, "doppler_hz": 15},
    ],
    ids=["full prefix", "few paths"],
)
def test_fading_is_taken_neither_for_long_echoes_nor_for_an_antenna_off_frequency(channel, caplog):
    sim.run(testbed=True, users=4, n_tx=4, snr_db=30, seconds=1.2, **channel)
    assert "echoes last" not in caplog.text and "off frequency" not in caplog.text


def test_frames_served_alone_do_not_hide_what_leaks_in_shared_ones():
    def crosstalk_in_the_data(x, seconds, burst):
        layout = room.station.framer.layout
        return x + 0.2 * x[::-1] * (np.arange(x.shape[1]) >= layout.body_start * layout.symbol_len)

    room = Room(sent=crosstalk_in_the_data)
    scheduler = room.station.scheduler
    for most in [1, 2] * 8:
        scheduler.settings = replace(scheduler.settings, max_users=most)
        room.run(6)
    assert room.damaged < 0.05 * room.frames


def test_the_smoother_follows_a_phase_that_turns_and_jumps():
    truth = 3 * np.sin(np.arange(140) / 29) + (np.arange(140) >= 90)
    heard = np.exp(1j * truth) + 0.1 * rayleigh(140)
    phases = smoothed_phases(heard, np.full(140, 100.0), np.arange(140) == 90)
    assert np.std(np.angle(np.exp(1j * (phases - truth)))) < 0.035  # half of one symbol's own
