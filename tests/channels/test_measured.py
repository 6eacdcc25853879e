import numpy as np
import pytest

from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.study.sweep import Experiment, Sweep
from tests.helpers import rayleigh


@pytest.fixture
def options(tmp_path):
    def options(h, axes, **more):
        np.save(tmp_path / "h.npy", h)
        return ChannelOptions(channels=str(tmp_path / "h.npy"), axes=axes, **more)

    return options


def rates(channel, counts):
    sweep = Sweep(Experiment(["conditional_entropy"], counts, [20.0], 60, channel))
    sweep.run(workers=1)
    return sweep.rates[:, 0, 0]


def test_users_are_drawn_from_the_whole_file(options):
    h = rayleigh(400, 4)
    h[:8] = h[0] + 0.05 * h[:8]
    alone = rates(options(h, "user,tx"), [8])[0]
    np.testing.assert_array_equal(alone, rates(options(h, "user,tx"), [8, 400])[0])
    assert alone.mean() > 18
    first, second = (
        open_channel(options(h, "user,tx", users=8, seed=seed)).taps(0, 0)[0, :, 0]
        for seed in (0, 1)
    )
    assert np.linalg.cond(first) < 10 and not np.allclose(first, second)
    with pytest.raises(ValueError, match="--users is 401, but the file has only 400"):
        rates(options(h, "user,tx"), [401])


def test_positions_never_measured_are_as_if_absent(options):
    h = rayleigh(3, 10, 4)
    clean = rates(options(h, "time,user,tx"), [])
    padded = np.insert(np.insert(h, [0, 4], np.nan, axis=1), 2, np.nan, axis=0)
    np.testing.assert_array_equal(rates(options(padded, "time,user,tx"), []), clean)


@pytest.mark.parametrize("subcarriers", [1, 8])
def test_gaps_are_never_drawn_and_are_bridged_in_time(subcarriers, options):
    h = rayleigh(6, 10, subcarriers, 4)
    h[2, 5] = h[0, 1] = h[4, 3, :, 2] = np.nan
    channel = open_channel(options(h, "time,user,subcarrier,tx"))
    rng = np.random.default_rng(0)
    for count in 9, 10:
        draws = np.array([channel.draw(rng, count) for _ in range(300)])
        assert np.mean(np.abs(draws) ** 2) == pytest.approx(1, rel=0.15) and draws.all()
    taps = np.array([channel.taps(block, 0)[0] for block in range(6)])
    assert np.isfinite(taps).all() and (taps[2, 5] == taps[1, 5]).all()


def test_scattered_nans_cost_rows_and_not_the_band(options):
    h = rayleigh(20, 4, 8, 4)
    h[range(8), 0, range(8), 1] = np.nan
    channel = open_channel(options(h, "time,user,subcarrier,tx", wideband=True))
    draw = channel.draw(np.random.default_rng(0), 4)
    assert draw.shape == (4, 8, 1, 4) and np.isfinite(draw).all()
    with pytest.raises(ValueError, match="each of .* 80 rows has NaN"):
        open_channel(options(h * np.nan, "time,user,subcarrier,tx"))
