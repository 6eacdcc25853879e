"""The plain transmitter and the plain user, as a program of one's own joins them."""

import numpy as np
import pytest

from gr_ceus.mac.arq.reports import Report
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.transmitter import Transmitter
from gr_ceus.mac.user import Delivery, Trouble, User
from tests.helpers import rayleigh


@pytest.mark.parametrize("preset", ["none", "recommended"])
@pytest.mark.parametrize("pipelined", [False, True])
def test_payloads_feedback_and_the_time_give_samples(pipelined, preset):
    station = Transmitter(n_tx=2, n_users=2, pipelined=pipelined, lead_time=0, preset=preset)
    users = [User(user=k, n_rx=1, n_tx=2, preset=preset) for k in range(2)]
    sent, got = [bytes([i]) * 900 for i in range(30)], [[], []]
    for payload in sent:
        station.framer.put(0, payload), station.framer.put(1, payload)
    for step in range(20):
        heard = np.array([[1, 0.3j], [0.2, -1]]) @ station.samples(now := step * 0.01)
        heard += 0.002 * rayleigh(*heard.shape, seed=step)
        for k, user in enumerate(users):
            for event in user.receive(heard[[k]]):
                if isinstance(event, Estimate | Report):
                    station.hear(event, now)
                elif isinstance(event, Delivery):
                    got[k] += [payload for _, payload in event.payloads]
    assert got == [sent, sent]


def test_a_burst_comes_with_its_time_on_the_air():
    station = Transmitter(n_tx=2, lead_time=0.01)
    start, samples = station.burst(5.0)
    assert start == pytest.approx(5.01) and samples.shape[0] == 2 and samples.any()
    assert station.burst(5.0) is None and station.deadline(5.0) > start + 0.5
    assert Transmitter(lead_time=0).burst(5.0).start is None


def test_a_preset_gives_way_to_what_is_given():
    station = Transmitter(preset="recommended", data_symbols=64)
    assert station.framer.layout == User(preset="recommended", data_symbols=64).layout
    assert (station.framer.layout.fft_len, station.framer.layout.data_symbols) == (256, 64)
    assert station.scheduler.settings.fairness == "proportional"


@pytest.mark.parametrize("kind", [Transmitter, User])
def test_an_unknown_setting_is_named(kind):
    with pytest.raises(ValueError, match="no setting 'power'"):
        kind(power=1)


def test_a_user_names_samples_of_the_wrong_shape_and_silence():
    user = User(n_rx=2)
    with pytest.raises(ValueError, match="n_rx = 2"):
        list(user.receive(np.zeros((100, 2))))
    (event,) = user.receive(np.zeros((2, 1_100_000)))
    assert isinstance(event, Trouble) and "all zero" in event.cause
