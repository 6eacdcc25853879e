import logging
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.special import j0

import gr_ceus
from gr_ceus.channels import ChannelOptions, open_channel, read_channels
from gr_ceus.channels.fading import frequency_response
from gr_ceus.channels.replay import usable_subcarriers
from tests.helpers import measured, rayleigh

H = rayleigh(3, 5, 6, 2, 4)
AXES = "time,user,subcarrier,rx,tx"


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_matlab_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def save_with(function):
    def save(path, **arrays):
        with open(path, "wb") as file:
            function(file, arrays)

    return save


save_npy = save_with(lambda file, arrays: np.save(file, *arrays.values()))
save_npz = save_with(lambda file, arrays: np.savez_compressed(file, **arrays))
save_matlab_v5 = save_with(scipy.io.savemat)
CONTAINERS = [save_npz, save_matlab_v5, save_matlab_v73, save_hdf5]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Messung ä 1.MAT"  # the content decides the format


@pytest.mark.parametrize("save", [save_npy, *CONTAINERS])
def test_every_format_and_axis_order_reads_alike(save, path):
    save(path, h=H.transpose(4, 0, 3, 2, 1))
    np.testing.assert_array_equal(read_channels(path, "TX, time, rx, subcarrier, user"), H)


@pytest.mark.parametrize("save", CONTAINERS)
def test_several_variables_need_a_choice(save, path):
    save(path, uplink=H, downlink=2 * H)
    with pytest.raises(ValueError, match=r"uplink \(3, 5, 6, 2, 4\).*--variable"):
        read_channels(path, AXES)
    with pytest.raises(ValueError, match=r"--variable sidelink.*downlink \(3, 5"):
        read_channels(path, AXES, "sidelink")
    np.testing.assert_array_equal(read_channels(path, AXES, "downlink"), 2 * H)


@pytest.mark.parametrize("save", [save_npz, save_matlab_v5, save_hdf5])
def test_parts_kept_apart(save, path, caplog):
    save(path, re=H.real, im=H.imag, both=np.stack([H.real, H.imag], -1))
    np.testing.assert_array_equal(read_channels(path, AXES, "re,im"), H)
    np.testing.assert_array_equal(read_channels(path, AXES + ",complex", "both"), H)
    with pytest.raises(ValueError, match="REAL,IMAG"):
        read_channels(path, AXES)
    read_channels(path, AXES, "re")
    assert "is real" in caplog.text


def test_the_only_complex_array_is_taken_and_named(path, caplog):
    caplog.set_level(logging.INFO, "gr_ceus")
    save_matlab_v5(path, times=np.ones((3, 1)), note="text", csi=H)
    np.testing.assert_array_equal(read_channels(path, AXES), H)
    assert "read csi (3, 5, 6, 2, 4)" in caplog.text


@pytest.mark.parametrize("save", [save_matlab_v5, save_matlab_v73])
def test_matlab_drops_a_trailing_axis(save, path, caplog):
    save(path, h=H[:, :, :, 0])
    np.testing.assert_array_equal(read_channels(path, "time,user,subcarrier,tx,rx"), H[:, :, :, :1])
    assert "taking rx to have length 1" in caplog.text


@pytest.mark.parametrize(
    "axes",
    [
        None,
        "user,tx",
        "time,user,freq,rx,tx",
        "user,user,time,rx,tx",
        "time,complex,user,rx,tx",
        AXES + ",complex",
    ],
)
def test_wrong_axes_show_the_shape(axes, path):
    save_npy(path, h=H)
    with pytest.raises(ValueError, match=r"\(3, 5, 6, 2, 4\)"):
        read_channels(path, axes)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize(
    "save", [save_npy, save_npz, save_with(lambda file, arrays: pickle.dump(arrays, file))]
)
def test_nothing_is_unpickled(save, path, tmp_path):
    save(path, h=np.array([[Trap(tmp_path / "sprung")]]))
    with pytest.raises(ValueError, match="never loaded|is not .npy"):
        read_channels(path, "user,tx")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("save", [save_npy, *CONTAINERS])
def test_a_file_cut_short_is_named(save, path):
    save(path, h=H)
    whole = path.read_bytes()
    for length in (0, 7, 140, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="Messung"):
            read_channels(path, AXES)


def test_a_huge_array_is_refused_unread(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", (10**6, 10**6), complex, chunks=(10, 10))
    with pytest.raises(ValueError, match=r"\(1000000, 1000000\)"):
        read_channels(path, "user,tx")


@pytest.mark.parametrize("filler", [0, np.nan, 1e-2])
@pytest.mark.parametrize("wideband", [False, True])
def test_replay_skips_guard_bins_and_has_unit_gain(path, filler, wideband):
    h = 500 * rayleigh(20, 4, 16, 1, 4)
    h[:, :, [0, 1, 8, 15]] = filler
    save_npy(path, h=h)
    power = np.mean(np.abs(h) ** 2, axis=(0, 1, 3, 4))
    assert list(np.flatnonzero(~usable_subcarriers(power))) == [0, 1, 8, 15]
    channel = open_channel(ChannelOptions(channels=str(path), axes=AXES, wideband=wideband))
    rng = np.random.default_rng(0)
    draws = np.array([channel.draw(rng, 4) for _ in range(2000)])
    assert draws.shape[2] == (12 if wideband else 1)
    assert np.mean(np.abs(draws) ** 2) == pytest.approx(1, rel=0.03)


def test_wideband_replay_keeps_the_channel_despite_delay_and_a_bad_bin(path):
    response = frequency_response(rayleigh(6, 3, 2, 4))
    delayed = response * np.exp(-2j * np.pi * 20 * np.r_[-26:0, 1:27] / 64)[:, None, None]
    delayed[:, 10] *= -1  # a pilot whose sign was not removed
    save_npy(path, h=np.insert(delayed, 26, 0, axis=1))
    channel = open_channel(
        ChannelOptions(channels=str(path), axes="user,subcarrier,rx,tx", wideband=True)
    )
    replayed = np.abs(frequency_response(channel.taps(0, 0)))
    expected = np.abs(response) / np.sqrt(np.mean(np.abs(response) ** 2))
    assert np.mean((replayed - expected) ** 2) < 1e-4


def test_fading_has_the_stated_statistics():
    options = ChannelOptions(
        users=2, n_rx=32, n_tx=4, taps=3, doppler_hz=10, path_loss_db="0,10", correlation=0.6
    )
    channel = open_channel(options)
    h = np.array([[channel.taps(block, seconds) for seconds in (0, 0.02)] for block in range(100)])
    now, later = h[:, 0], h[:, 1]
    np.testing.assert_allclose(
        (np.abs(now) ** 2).sum(axis=1).mean(axis=(0, 2, 3)), [1, 0.1], rtol=0.04
    )
    energy = np.mean(np.abs(now) ** 2)
    assert np.mean(now * later.conj()) / energy == pytest.approx(
        j0(2 * np.pi * 10 * 0.02), abs=0.03
    )
    assert np.mean(now[..., 1:] * now[..., :-1].conj()) / energy == pytest.approx(0.6, abs=0.03)


def test_measured_estimates_with_nan_bins_can_be_scheduled():
    h = read_channels(measured("ubilocate_4x4_nan.mat"), "time,subcarrier,user,tx")[0]
    plan = gr_ceus.schedule(h, 1000 / np.nanmean(np.abs(h) ** 2))
    silent = ~plan.precoder.any(axis=(1, 2))
    np.testing.assert_array_equal(silent, np.isnan(h).any(axis=(0, 2, 3)))
    assert silent.sum() == 22 and plan.sum_rate > 15
