"""Files that would be misread in silence: each is read rightly, or refused with the cause."""

import json
import tarfile

import numpy as np
import pytest
import scipy.io

from gr_ceus.channels import ChannelOptions, open_channel, read_channels
from gr_ceus.channels.fading import frequency_response
from gr_ceus.phy.grid import used_subcarriers
from tests.helpers import rayleigh


def test_sionnas_one_user_keeps_its_antennas(tmp_path, caplog):
    np.save(path := tmp_path / "h.npy", rayleigh(3, 1, 2, 1, 8, 4, 5))
    for axes in ("time,user,rx,tx,time,subcarrier", "time,user,rx,1,tx,time,subcarrier"):
        assert read_channels(path, axes).shape == (12, 1, 5, 2, 8)
    np.save(path, rayleigh(1, 2, 1, 8))
    read_channels(path, "user,rx,tx")
    assert "if it has one user only, give --axes user,rx,1,tx" in caplog.text


@pytest.mark.parametrize("datatype, dtype", [("cf32_le", "<f4"), ("ci16_be", ">i2")])
@pytest.mark.parametrize("name", ["h.sigmf", "h.sigmf-meta", "h.sigmf-data", "h"])
def test_sigmf(tmp_path, datatype, dtype, name):
    parts = np.arange(48.0) - 9
    parts.astype(dtype).tofile(tmp_path / "h.sigmf-data")
    (tmp_path / "h.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": datatype}}))
    with tarfile.open(tmp_path / "h.sigmf", "w") as archive:
        for each in ("h.sigmf-meta", "h.sigmf-data"):
            archive.add(tmp_path / each, f"h/{each}")
    h = read_channels(tmp_path / name, "time,user,tx", shape=(-1, 3, 4))
    assert h.shape == (2, 3, 1, 1, 4) and (h.ravel() == parts.view(complex)).all()


ROWS = [[5, 9, 2, 7], [1, 8, 8, 3], [6, 4, 9, 2]]


@pytest.mark.parametrize(
    "line, last",
    [
        ("CSI_DATA,-77,[{} {} {} {} ]", ""),
        ('CSI_DATA,-77,"[{},{},{},{}]"', ""),
        ("-77;[{}, {}, {}, {}];12", ""),
        ("UE,{},{},{},{}", "Total,12,21,19,12"),
        ("UE;{};{};{};{}", "Mittelwert;4;7;6,3;4"),
        ("{},{},{},{}", "12,21,19,12"),
        ("{},{},{},{}", "4,7,6.33,4"),
    ],
)
def test_only_the_channel_is_taken_from_a_table(tmp_path, line, last):
    (path := tmp_path / "h.csv").write_text("\n".join([*(line.format(*x) for x in ROWS), last]))
    assert read_channels(path, "user,tx").squeeze().real.tolist() == ROWS


def test_a_shape_splits_merged_axes_and_a_variable_names_a_cells_item(tmp_path):
    h, cell = rayleigh(6, 3, 4), np.empty((2, 2), object)
    cell[0, 0], cell[1, 0], cell[0, 1], cell[1, 1] = h[0], h[1], "text", h[2, :2]
    scipy.io.savemat(path := tmp_path / "h.mat", {"merged": h.reshape(6, 12), "H": cell})
    assert np.allclose(read_channels(path, "user,rx,tx", "merged", "-1,3,4").squeeze(), h)
    for name, item in [("H{1}", h[0]), ("H{2}", h[1]), ("H{2,2}", h[2, :2])]:
        assert np.allclose(read_channels(path, "user,tx", name).squeeze(), item)
    with pytest.raises(ValueError, match="count from 1"):
        read_channels(path, "user,tx", "H{0}")


@pytest.mark.parametrize("jitter", [0, 3], ids=["ray-traced", "captured"])
def test_a_series_moves_smoothly_and_says_when_it_ends(tmp_path, caplog, jitter):
    rng, k = np.random.default_rng(0), used_subcarriers(64)
    paths = rayleigh(4, 2, 3) * np.exp(
        0.1j * np.arange(40)[:, None, None, None] * rayleigh(4, 2, 3).real
    )
    h = np.einsum("tpua,pk->tuka", paths, np.exp(-2j * np.pi * np.outer(range(4), k) / 64))
    delays, phases = jitter * rng.uniform(-1, 1, (2, 40, 2, 1, 1))
    np.save(tmp_path / "h.npy", h * np.exp(1j * (phases - 2 * np.pi * delays * k[:, None] / 64)))
    options = {"axes": "time,user,subcarrier,tx", "wideband": True, "time_step": 0.01}
    series = open_channel(ChannelOptions(channels=str(tmp_path / "h.npy"), **options))
    heard = np.array(
        [frequency_response(series.taps(0, t), 64) for t in np.arange(0, 0.39, 0.0025)]
    )
    steps = np.linalg.norm(np.diff(heard, axis=0).reshape(len(heard) - 1, -1), axis=1)
    assert 0.005 < steps.max() / np.linalg.norm(heard[0]) < 0.06 and "outlasts" not in caplog.text
    assert np.allclose(series.taps(0, 0.4), series.taps(0, 0.38)) and "outlasts" in caplog.text
