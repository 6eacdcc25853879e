import numpy as np
import pmt
import pytest
import zmq
from scipy import signal, stats

from gr_ceus import messages
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.messages.samples import split_samples
from gr_ceus.sim.air.process import SimulatorProcess
from gr_ceus.sim.air.propagation import Air, AirOptions
from gr_ceus.sim.air.resampler import Resampler
from tests.helpers import rayleigh, wait_until
from tests.sim.peers import pull_from, receive, send, started

X = (0.1 * rayleigh(6000, 2)).astype(np.complex64)
NOMINAL = 2 * 10 ** (AirOptions.level_db / 10) * 52 / 64
ALL_FAULTS = {
    "snr_db": 10,
    "delay": 50,
    "cfo": 1.3,
    "drop_every": 900,
    "dc_db": -10,
    "spur_db": -20,
    "clock_ppm": 300,
    "phase_noise_deg": 2,
    "iq_image_db": -25,
    "burst_tail_held": 100,
}


def air(channel=None, **faults):
    options = ChannelOptions(**{"users": 2, "n_tx": 2, "n_rx": 2} | (channel or {}))
    return Air(open_channel(options), AirOptions(**{"snr_db": 200} | faults), 0)


def heard(air, x):
    """(user, sample, rx)"""
    return np.array([y for y, _ in air.carry(x.astype(np.complex64))])


def tone(cycles, count):
    return np.exp(2j * np.pi * cycles * np.arange(count))


def db(amplitudes):
    return 10 * np.log10(np.mean(np.abs(amplitudes) ** 2))


def test_all_faults_together_repeat_to_the_bit_however_they_are_split():
    one, other = (air({"taps": 5, "doppler_hz": 100}, **ALL_FAULTS) for _ in range(2))
    cuts = np.sort(np.r_[1, 2, np.random.default_rng(0).integers(6000, size=60)])
    parts = [other.carry(part) for part in np.split(X, cuts)]
    for user, (whole, _) in enumerate(one.carry(X)):
        np.testing.assert_array_equal(np.vstack([part[user][0] for part in parts]), whole)


def test_noise_is_gaussian_white_and_independent_between_antennas():
    count = 250_000
    noise = heard(air(snr_db=0, level_db=0), np.zeros((count, 2))).swapaxes(1, 2).reshape(4, -1)
    parts = np.vstack([noise.real, noise.imag]).astype(float)
    assert stats.kstest(parts.ravel(), "norm").pvalue > 0.01
    assert np.sum(np.abs(noise) ** 2 / 2 > 9) == pytest.approx(4 * count * np.exp(-9), rel=0.3)
    lagged = np.vstack([np.roll(parts, lag, axis=1) for lag in (0, 1, 2, 32, 64)])
    np.testing.assert_allclose(np.cov(lagged), np.eye(40), atol=5 / count**0.5)


def test_dc_and_spur_have_their_level_and_ignore_the_frequency_offset():
    y = heard(air(dc_db=-10, spur_db=-20, spur_at=-9.25, cfo=0.4), np.zeros((256, 2)))
    power = np.abs(np.fft.fft(y, axis=1) / 256) ** 2 / NOMINAL
    expected = np.zeros(power.shape)
    expected[:, 0], expected[:, -37] = 0.1, 0.01
    np.testing.assert_allclose(power, expected, atol=1e-6)


@pytest.mark.parametrize("ppm", [-1000, -50, 7, 50])
def test_the_resampler_errs_by_less_than_45_db_on_any_subcarrier(ppm):
    cycles = np.array([-26, -13, 1, 20, 24, 25, 26])[:, None] / 64
    y = Resampler(len(cycles), ppm)(tone(cycles, 150_000).astype(np.complex64))
    assert y.shape[1] == pytest.approx(150_000 * (1 + ppm * 1e-6) - 10, abs=1)
    error = y - tone(cycles / (1 + ppm * 1e-6), y.shape[1])
    assert 20 * np.log10(np.abs(error[:, 20:]).max()) < -45


def test_each_user_has_its_own_clock_within_the_limit():
    users = air({"users": 12, "n_rx": 1}, clock_ppm=1000).carry(np.zeros((50_000, 2), np.complex64))
    ppm = np.array([(len(y) + 10) / 50_000 - 1 for y, _ in users]) * 1e6
    assert -1020 < ppm.min() < -300 and 300 < ppm.max() < 1020


def test_phase_noise_is_low_pass_and_common_to_a_users_antennas():
    x = np.ones((300_000, 2))
    ratio = heard(air(phase_noise_deg=3, sample_rate=1e6), x) / heard(air(), x[:1])
    np.testing.assert_allclose(np.abs(ratio), 1, atol=1e-4)
    phase = np.angle(ratio, deg=True)
    np.testing.assert_allclose(phase[..., 0], phase[..., 1], atol=1e-3)
    np.testing.assert_allclose(phase[..., 0].reshape(4, -1).std(axis=1), 3, rtol=0.06)
    assert abs(np.corrcoef(phase[..., 0])[0, 1]) < 0.06
    hertz, density = signal.welch(phase[0, :, 0], 1e6, nperseg=16_384)
    assert density[hertz < 3000].sum() / density.sum() == pytest.approx(0.5, abs=0.05)


def test_both_ends_have_images():
    x = np.outer(tone(8 / 64, 64), [1, 0])
    faulty = air(iq_image_db=-30, cfo=1)
    for spectrum in np.abs(np.fft.fft(heard(faulty, x), axis=1)):
        wanted = spectrum[:, 0].argmax()  # 7 or 9; the offset parts the two images
        for image in (wanted - 16, -wanted):
            np.testing.assert_allclose(spectrum[image] / spectrum[wanted], 10**-1.5, rtol=1e-3)


def test_a_held_tail_comes_with_the_next_samples():
    clean, holding = heard(air(), X), air(burst_tail_held=1024)
    np.testing.assert_array_equal(heard(holding, X[:3000]), clean[:, :2048])
    np.testing.assert_array_equal(heard(holding, X[3000:]), clean[:, 2048:5120])


SMALL = "--port 0 --estimates-port 0 --n-tx 2 --snr-db 200"


def test_the_start_of_each_burst_is_lost(sockets):
    push, simulator = started(sockets, f"{SMALL} --users 1 --n-rx 1 --burst-start-lost 200")
    user = pull_from(sockets, simulator.users[0])
    send(push, X, [(at, "packet_len", pmt.from_long(2000)) for at in (500, 2500)], [600])
    silent = np.flatnonzero(np.abs(receive(user, 6000)) < 1e-6)
    np.testing.assert_array_equal(silent, np.r_[500:700, 2500:2700])


def test_tags_stay_on_their_samples_through_faults(sockets):
    faults = "--clock-ppm 1000 --burst-tail-held 256 --delay 40 --drop-every 1500 --pass-tags"
    push, simulator = started(sockets, f"{SMALL} --users 1 --n-rx 1 {faults}")
    user, pulses = pull_from(sockets, simulator.users[0]), np.zeros_like(X)
    pulses[[999, 4999]] = 1
    send(push, pulses, [(at, "pulse", pmt.PMT_T) for at in (999, 4999)], [1000, 5000])
    for _ in range(2):
        y, tags = split_samples(user.recv(), 1, True)
        while not tags:
            y, tags = split_samples(user.recv(), 1, True)
        assert [tag.offset for tag in tags] == [np.abs(y).argmax()]


def test_users_get_vectors_of_their_own_length_and_can_start_to_walk(sockets):
    push, simulator = started(sockets, f"{SMALL} --users 2 --n-rx 1,3 --estimates-every 6000")
    assert simulator.antennas == [1, 3]
    *users, published = (pull_from(sockets, at) for at in (*simulator.users, simulator.estimates))
    push.send(X)
    still = [messages.read_estimate(pmt.deserialize_str(published.recv())).h[0] for _ in users]
    for user, h in zip(users, still, strict=True):
        np.testing.assert_allclose(receive(user, 6000 * len(h)), (X @ h.T).ravel(), atol=1e-6)
    simulator.set_doppler_hz([0, 100])
    push.send(X)
    changes = [
        receive(user, 6000 * len(h)).reshape(6000, -1) - X @ h.T
        for user, h in zip(users, still, strict=True)
    ]
    assert db(changes[0]) < -120 and db(changes[1][:500]) + 15 < db(changes[1][-500:]) > -40


@pytest.mark.parametrize("kind", ["PUB", "REP"])
def test_a_wrong_socket_type_is_named_and_can_be_replaced(sockets, capfd, kind):
    wrong, said = sockets.socket(getattr(zmq, kind)), []
    wrong.bind("tcp://127.0.0.1:*")
    address = wrong.getsockopt_string(zmq.LAST_ENDPOINT)
    simulator = SimulatorProcess(f"--tx {address} {SMALL} --users 1 --n-rx 1")
    wait_until(lambda: said.append(capfd.readouterr().err) or "needs" in "".join(said))
    assert f"is a ZMQ {kind} socket" in "".join(said) and "bytes" not in "".join(said)
    wrong.close(0)
    push, user = sockets.socket(zmq.PUSH), pull_from(sockets, simulator.users[0])
    wait_until(lambda: binds(push, address))
    wait_until(lambda: push.send(X[:1]) or user.poll(100))


def binds(socket, address):
    try:
        return socket.bind(address)
    except zmq.ZMQError:
        return False
