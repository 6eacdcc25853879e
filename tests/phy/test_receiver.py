"""Frames through a radio's faults, without GNU Radio."""

import sys
from functools import cache, partial
from itertools import product

import numpy as np
import pytest
from numba.core import event
from numba.core.dispatcher import Dispatcher

import gr_ceus
from gr_ceus.mac.arq.sender import ArqSender
from gr_ceus.mac.receiver import Receiver
from gr_ceus.phy import compact_csi, ofdm
from gr_ceus.phy.fec import MCS_TABLE, codec
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header, encode_header
from gr_ceus.phy.reference_signals import known_qpsk
from gr_ceus.phy.rx import finder
from gr_ceus.phy.rx.delay_domain import DelaySpan
from gr_ceus.phy.rx.finder import FrameFinder
from gr_ceus.phy.rx.preamble import channel_estimate
from gr_ceus.phy.rx.sync import fit_phase_ramp, ramp_trials
from gr_ceus.phy.rx.tones import ToneCanceller
from gr_ceus.phy.tx import burst_writer
from gr_ceus.phy.tx import frames as builder_module
from gr_ceus.phy.tx.frames import FrameBuilder
from tests.helpers import rayleigh

LAYOUT, LEAN, FRAMES = FrameFormat(4), FrameFormat(4, 256, 16, 140, 2), 6


def modulate(bins, layout):
    """(antenna, symbol, bin) to (antenna, sample)."""
    symbols = np.fft.ifft(np.fft.ifftshift(bins, axes=2), norm="ortho")
    return np.concatenate([symbols[..., -layout.cp_len :], symbols], axis=2).reshape(len(bins), -1)


def taps_of(layout, seed=0):
    return (
        rayleigh(4, 2, 2, layout.n_tx, seed=seed)
        * np.sqrt([0.5, 0.3, 0.15, 0.05])[:, None, None, None]
    )


def response(taps, layout):
    turns = np.outer(layout.subcarriers, range(len(taps))) / layout.fft_len
    return np.tensordot(np.exp(-2j * np.pi * turns), taps, 1).swapaxes(0, 1)


@cache
def transmitted(layout=LAYOUT, frames=FRAMES, threshold_db=13):
    """Back-to-back frames for two users, and user 0's payloads."""
    plan = gr_ceus.schedule(response(taps_of(layout), layout) * 3, 100.0)
    users = tuple((plan.stream_users != plan.users[0]).astype(int).tolist())
    mcs = max(i for i, each in enumerate(MCS_TABLE) if each.threshold_db <= threshold_db)
    layout = layout.for_streams(len(users))
    coder, builder = codec(mcs, layout.data_elements), FrameBuilder(layout)
    senders, rng = [ArqSender(user, 0) for user in (0, 1)], np.random.default_rng(0)
    payloads = [rng.bytes(200) for _ in range(layout.data_elements * frames // 50)]
    for arq, payload in product(senders, payloads):
        arq.queue.put([payload])
    shape = (frames, layout.n_tx, layout.frame_symbols, layout.fft_len)
    bins, used = np.zeros(shape, np.complex64), layout.subcarriers + layout.fft_len // 2
    for frame, streams in enumerate(bins):
        contents = [
            b"".join(senders[u].fill(0, coder.block_bytes, False)[0] for _ in range(coder.n_blocks))
            for u in users
        ]
        streams[:] = builder.build(Header(frame, True, users, (mcs,) * len(users)), contents)
        body = streams[:, layout.body_start :]
        body[..., used] = np.einsum("kms,stk->mtk", plan.precoder, body[: len(users), :, used])
    x = np.pad(np.hstack([modulate(each, layout) for each in bins]), [(0, 0), (1000, 500)])
    return x, plan.users[0], payloads[: senders[0].sent]


def heard(layout=LAYOUT, turn=0.0, **how):
    """(rx, sample), of about unit power. `turn` is how far the channel moves in all."""
    x, user, _ = transmitted(layout, **how)
    ends = [
        sum(tap[user] @ np.roll(x, d, axis=1) for d, tap in enumerate(taps_of(layout, seed))) / 9
        for seed in (0, 1)
    ]
    angle = np.linspace(-turn, turn, x.shape[1]) / 2
    return ends[0] * np.cos(angle) + ends[1] * np.sin(angle)


def impaired(y, snr_db=30, offset=0.0, ppm=0.0, tones=(), phase_deg=0.0, fft_len=64):
    t = np.arange(y.shape[1])
    if ppm:
        place, padded = t * (1 - ppm * 1e-6), np.pad(y, [(0, 0), (20, 400)])
        whole, part = place.astype(int), place % 1
        taps = (
            (k, np.sinc(k - part) * np.cos(np.pi * (k - part) / 34) ** 2) for k in range(-15, 17)
        )
        y = sum(padded[:, 20 + whole + k] * weight for k, weight in taps)
    walk = (
        np.cumsum(np.random.default_rng(2).normal(size=len(t))) * np.radians(phase_deg) / 1000**0.5
    )
    y = y * np.exp(1j * (2 * np.pi * offset / fft_len * t + walk))
    for place, db in tones:
        y = y + 10 ** (db / 20) * np.exp(
            2j * np.pi * place / fft_len * t + np.arange(len(y))[:, None] * 1j
        )
    return (y + rayleigh(*y.shape, seed=5) * 10 ** (-snr_db / 20)).astype(np.complex64)


class Receiving:
    def __init__(self, y, layout=LAYOUT, piece=5000):
        self.finder, reception = FrameFinder(layout, len(y), lambda _: True), Receiver(0, layout)
        self.payloads, self.soundings, self.sinrs_db = [], [], []
        for start in range(0, y.shape[1], piece):
            for header, sounding, body in self.finder.feed(y[:, start : start + piece]):
                if body is None:
                    reception.hear(header)
                    self.soundings.append(sounding)
                    continue
                received = reception.read(header, sounding, body)
                self.payloads += [payload for _, payload in received.payloads]
                self.sinrs_db += [each.sinr_db for each in received.equalized]
                self.finder.diagnosis.note_frame(sounding, bool(received.failed))
        self.cause = self.finder.diagnosis.cause


@cache
def clean():
    return Receiving(impaired(heard()))


@pytest.mark.parametrize(
    "faults",
    [
        {"tones": [(0, -10)], "offset": 0.4},
        {"tones": [(0, 6)], "offset": -2.5},
        {"tones": [(9.3, -20)]},
        {"tones": [(-17.0, -5), (3.71, -15)]},
        *({"offset": offset} for offset in (-4, -1.5, 1.0, 1.28, 3.5, 4)),
        *({"ppm": ppm} for ppm in (-50, 50)),
        {"phase_deg": 0.5},
        {"tones": [(0, -10), (9.3, -20)], "offset": -3.9, "ppm": 50, "phase_deg": 0.3},
    ],
    ids=str,
)
def test_it_bears_an_ordinary_radios_faults(faults):
    got = Receiving(impaired(heard(), **faults))
    assert got.payloads == transmitted()[2] and len(got.payloads) > 100 and not got.cause
    assert np.mean(got.sinrs_db) > np.mean(clean().sinrs_db) - 1.5
    last = got.soundings[-1]
    assert last.snr_db == pytest.approx(clean().soundings[-1].snr_db, abs=1.5)
    assert last.lock.offset == pytest.approx(faults.get("offset", 0), abs=0.005)
    assert 1e6 * last.lock.drift == pytest.approx(faults.get("ppm", 0), abs=3)


@pytest.mark.parametrize(
    "layout",
    [
        FrameFormat(4, 32, 8, 32),
        FrameFormat(5, 256, 32, 64),
        FrameFormat(16),
        FrameFormat(4, 64, 16, 2048),
    ],
    ids=str,
)
def test_other_frame_sizes(layout):
    y = impaired(heard(layout, frames=2), offset=2.3, ppm=40, fft_len=layout.fft_len)
    assert Receiving(y, layout).payloads == transmitted(layout, frames=2)[2] != []


@pytest.mark.parametrize(
    "faults",
    [
        {},
        {"offset": 4},
        {"offset": -4},
        {"ppm": 50},
        {"tones": [(0, -10), (9.3, -20)], "offset": -3.9, "ppm": -50, "phase_deg": 0.3},
    ],
    ids=str,
)
def test_a_lean_frame_bears_the_same_faults_in_hertz(faults):
    y = np.pad(heard(LEAN, frames=3), [(0, 0), (0, 500)])
    assert Receiving(impaired(y, **faults), LEAN).payloads == transmitted(LEAN, frames=3)[2] != []


def test_it_follows_the_senders_frame_length():
    got = Receiving(impaired(heard()), FrameFormat(4, data_symbols=100))
    assert got.payloads == transmitted()[2] and not got.cause


@pytest.mark.parametrize("sent, here", [(LEAN, LAYOUT), (LAYOUT, LEAN)])
def test_it_names_another_preset(sent, here):
    y = np.tile(impaired(heard(sent, frames=3)), 800_000 // sent.frame_len // 3)
    assert f"fft_len is {sent.fft_len} on the air" in Receiving(y, here).cause


def test_the_result_does_not_depend_on_how_samples_are_split():
    y = impaired(heard(), 20, 0.3, tones=[(0, -10), (9.3, -20)])
    one, other = (Receiving(y, piece=piece) for piece in (333, 70_000))
    assert one.sinrs_db == other.sinrs_db and len(one.sinrs_db) == 2 * FRAMES


def test_it_follows_the_channel_through_a_frame():
    """One user alone, whose channel moves by a fifth in each frame."""
    layout = FrameFormat(2)
    still, moving = (Receiving(impaired(heard(layout, turn)), layout) for turn in (0, 0.2 * FRAMES))
    assert min(moving.sinrs_db[4:8]) > min(still.sinrs_db) - 2.5 > 18


def test_headers_are_read_at_0_db():
    y = heard()
    level_db = 10 * np.log10(np.mean(np.abs(y[:, 1500:2500]) ** 2))
    assert len(Receiving(impaired(y, -level_db, 0.3)).soundings) == FRAMES


def test_soundings_are_denoised_and_know_their_error():
    got = Receiving(impaired(heard(), 15))
    true = response(taps_of(LAYOUT), LAYOUT)[transmitted()[1]] / 9
    errors, stated, raw = [], [], []
    for sounding in got.soundings:
        h, error_var = channel_estimate(sounding, 52)
        ramps = np.exp(2j * np.pi * np.outer(np.arange(-2, 18), LAYOUT.subcarriers) / 64)
        match = np.abs(ramps @ (h * true.conj()).sum(axis=(1, 2))).max() / h.size
        errors.append(np.mean(np.abs(h) ** 2 + np.abs(true) ** 2) - 2 * match)
        stated.append(error_var)
        raw.append(sounding.noise_var / 16 / 25)
    assert np.mean(errors) < np.mean(raw) / 4
    assert np.mean(errors) == pytest.approx(np.mean(stated), rel=0.5)


def test_a_response_that_is_not_smooth_passes_unharmed():
    span, rough = DelaySpan(np.ones((4, 52), np.complex64), 1e-3, LAYOUT), rayleigh(4, 52)
    assert np.mean(np.abs(span.denoise(rough.astype(np.complex64), 1e-3)[0] - rough) ** 2) < 1e-4


def test_a_clean_signal_keeps_its_quality_and_a_moved_spur_is_found_again():
    noise, t = rayleigh(1, 600_000).astype(np.complex64), np.arange(600_000)
    spur = 0.3 * np.exp(1j * np.where(t < 200_000, 0.9, -0.4) * t)
    for added, least_db in [(0, 45), (spur, 33)]:
        x = (noise + added).astype(np.complex64)
        ToneCanceller(1).clean(x, 0, len(t))
        assert np.mean(np.abs(x - noise)[:, 400_000:] ** 2) < 10 ** (-least_db / 10)


def test_it_names_a_later_version(monkeypatch):
    monkeypatch.setattr(builder_module, "encode_header", partial(encode_header, version=7))
    assert "version 7" in Receiving(impaired(heard(frames=1, threshold_db=1))).cause


def test_it_names_the_first_version():
    known, bins = known_qpsk(1, 30, 52), np.zeros((1, 30, 64), complex)
    known[:2] = LAYOUT.sync
    bins[0][:, LAYOUT.subcarriers + 32] = known
    y = np.pad(modulate(bins, LAYOUT), [(0, 0), (500, 3000)])
    assert "version 1, and this release reads version 5" in Receiving(impaired(y, 15, 0.7)).cause


@pytest.mark.parametrize(
    ("layout", "faults", "cause"),
    [
        (FrameFormat(8), {}, "n_tx, fft_len, cp_len or the sample rate differs"),
        (LAYOUT, {"ppm": 976}, "the sample clock is +97"),
        (LAYOUT, {"ppm": 4500}, "sample rate differs"),
        (LAYOUT, {"phase_deg": 45}, "phase noise"),
        (LAYOUT, {"snr_db": -2}, "too weak"),
    ],
)
def test_past_what_it_bears_it_names_the_cause(layout, faults, cause):
    assert cause in Receiving(impaired(heard(frames=12), **faults), layout).cause


def test_it_names_an_offset_that_leaves_the_band():
    spectrum = np.fft.fft(impaired(heard(), 60, 12.0))
    y = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(spectrum.shape[1])) < 0.42))
    assert "frequency offset is +12.0" in Receiving(impaired(y)).cause


def test_it_names_silence_noise_and_clipping():
    noise = rayleigh(1, 1_100_000).astype(np.complex64)
    clipped = (5 * noise).view(np.float32).clip(-1, 1).view(np.complex64)
    for y, cause in [(0 * noise, "all zero"), (0.01 * noise, "no frames"), (clipped, "clipped")]:
        assert cause in Receiving(y, piece=50_000).cause


@pytest.mark.parametrize(("fft_len", "count"), [(32, 1), (64, 21), (1024, 8)])
def test_the_modulator_matches_numpy(fft_len, count):
    layout, bins = FrameFormat(3, fft_len, 9, 32), rayleigh(3, count, fft_len).astype(np.complex64)
    samples = np.zeros((3, count * layout.symbol_len), np.complex64)
    buffers = (np.array([row.ctypes.data for row in x]) for x in (bins, samples))
    ofdm.modulate(
        ofdm.unprecoded(layout), *buffers, count, layout.cp_len, *ofdm.fft_tables(layout.fft_len)
    )
    np.testing.assert_allclose(samples, modulate(bins, layout), atol=1e-5)


@pytest.mark.parametrize(("fft_len", "count"), [(32, 1), (256, 21), (1024, 8)])
def test_the_demodulator_matches_numpy(fft_len, count):
    layout, lock = FrameFormat(1, fft_len, 9, 32), ofdm.Lock(5, 2.3, 4e-4)
    x = rayleigh(2, (count + 4) * layout.symbol_len).astype(np.complex64)
    due = np.arange(2, 2 + count)[:, None] * layout.symbol_len * (1 + lock.drift)
    places = due.round().astype(int) + np.arange(fft_len)
    windows = x[:, lock.start + places] * np.exp(-2j * np.pi * lock.offset * places / fft_len)
    ramp = np.exp(2j * np.pi * (due - due.round()) * layout.subcarriers / fft_len)
    expected = np.fft.fft(windows, norm="ortho")[..., layout.subcarriers] * ramp
    np.testing.assert_allclose(
        ofdm.demodulate(x, lock, range(2, 2 + count), layout), expected, atol=3e-4
    )


def test_nothing_is_compiled_after_warm_up():
    builder_module.warm_up(FrameFormat())
    burst_writer.warm_up()
    finder.warm_up()
    compact_csi.warm_up()
    with event.install_recorder("numba:compile") as compilations:
        for layout in (FrameFormat(3, 128, 16, 40), FrameFormat(2)):
            for n_rx in (1, 2):
                assert Receiving(
                    impaired(heard(layout, 1.0)[:n_rx], fft_len=layout.fft_len), layout
                ).sinrs_db
    assert not compilations.buffer
    modules = [each for name, each in sys.modules.items() if name.startswith("gr_ceus.phy")]
    kernels = {k for each in modules for k in vars(each).values() if isinstance(k, Dispatcher)}
    assert {kernel.__name__ for kernel in kernels if len(kernel.signatures) != 1} == set()


@pytest.mark.parametrize("level", [1e-24, 1.0, 1e22])
def test_a_phase_ramp_is_found_at_any_level(level):
    products = (level * np.exp(1j * (0.7 - 0.3 * LAYOUT.subcarriers))).astype(np.complex64)
    found = fit_phase_ramp(products, LAYOUT.subcarriers, ramp_trials(LAYOUT))
    assert found == pytest.approx((0.7, -0.3), abs=1e-3)
