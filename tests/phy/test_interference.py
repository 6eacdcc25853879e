"""What a receiver makes of other signals, and how it names them."""

import numpy as np
import pytest

from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx.covariance import NoiseCovariance
from gr_ceus.phy.rx.finder import FrameFinder
from gr_ceus.phy.tx.frames import FrameBuilder
from tests.helpers import rayleigh
from tests.phy.test_receiver import LAYOUT, LEAN, Receiving, heard, impaired, modulate, transmitted

ONE = FrameFormat(1)


def narrow(y):
    spectrum = rayleigh(y.shape[1]) * (abs(np.fft.fftfreq(y.shape[1], 1 / 64) - 12.5) < 1)
    return y + 0.2 * (wave := np.fft.ifft(spectrum)) / wave.std()


FAULTS = {
    "narrow interference on subcarriers +": narrow,
    "bursts of interference": lambda y: (
        y + (np.arange(y.shape[1]) % 5000 < 500) * rayleigh(*y.shape)
    ),
    "antenna 1 is noisy": lambda y: y + [[0], [0.4]] * rayleigh(*y.shape),
    "from one direction": lambda y: y + [[0.5], [0.5j]] * rayleigh(y.shape[1]),
    "clipped": lambda y: (3 * y).astype(complex, "C").view(float).clip(-1, 1).view(complex),
    "I and Q are swapped": lambda y: 1j * y.conj(),
}


@pytest.mark.parametrize("layout", [LAYOUT, LEAN], ids=["released", "lean"])
@pytest.mark.parametrize("cause", FAULTS)
def test_it_names_the_cause(layout, cause):
    y = FAULTS[cause](heard(layout, frames=8, threshold_db=1))
    assert cause in Receiving(impaired(y, 35), layout).cause


@pytest.mark.parametrize("snr_db", [15, 30, 60])
def test_it_names_none_on_a_healthy_link(snr_db):
    got = Receiving(impaired(heard(frames=8, threshold_db=1), snr_db, 0.3, 20, phase_deg=0.5))
    assert not got.cause and got.payloads == transmitted(frames=8, threshold_db=1)[2]


@pytest.mark.parametrize("quiet_for", [10, 14, 18])
def test_an_interferer_that_begins_is_noticed_within_a_few_soundings(quiet_for):
    covariance, noticed = NoiseCovariance(), None
    for n in range(-quiet_for, 30):
        noise = rayleigh(3, 2, 208, seed=100 + n)
        covariance.learn((noise[:2] + 3 * (n >= 0) * noise[2]).astype("c8"), 100.0)
        if covariance.colour and noticed is None:
            noticed = n
    assert noticed in range(5)


def preambles(*frames, cell_id=0, pause=3000):
    """The finder, and the frame numbers that it passes on, of (header, amplitude) in turn."""
    builder, pieces = FrameBuilder(ONE), []
    for header, amplitude in frames:
        bins = builder.build(header, [])[:, : ONE.ndp_symbols]
        pieces.append(np.pad(amplitude * modulate(bins, ONE) / 10, [(0, 0), (pause, pause)]))
    finder = FrameFinder(ONE, 1, lambda _: False, cell_id)
    return finder, [found.header.frame for found in finder.feed(impaired(np.hstack(pieces), 40))]


def test_it_keeps_to_its_cell():
    frames = [(Header(n, True, cell_id=40_000 if n % 2 else 7), 1) for n in range(8)]
    finder, followed = preambles(*frames, cell_id=40_000)
    assert followed == [1, 3, 5, 7] and finder.foreign_headers == 4
    assert "another base station, with cell_id 7" in finder.diagnosis.cause


def test_it_stays_with_one_of_two_stations_in_one_cell():
    frames = [(Header(n, True, session=n % 2), 0.25 if n % 2 else 1) for n in range(8)]
    finder, followed = preambles(*frames)
    assert followed == [0, 2, 4, 6] and "another base station" in finder.diagnosis.cause


def test_it_follows_a_restart_at_once_and_a_stranger_when_its_own_is_gone():
    before = [(Header(n, True, session=1), 1) for n in (8, 9)]
    assert preambles(*before, (Header(0, True, session=2), 1j))[1] == [8, 9, 0]
    followed = preambles(*before, *[(Header(n, True, session=2), 0.3) for n in range(10, 60)])[1]
    assert 10 not in followed and followed[-1] == 59


def test_an_idle_links_frames_are_not_taken_for_spurs():
    finder, followed = preambles(*[(Header(0, True), 1)] * 100, pause=800)
    assert len(followed) == 100 and not finder.diagnosis.cause
    assert not finder._tones._tones.is_real[1:].any()
