import numpy as np
import pytest
from scipy.special import j0

from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.settings.flags import as_arguments


def channel_of(**options):
    return open_channel(ChannelOptions(**options))


def likeness(channel, first, second, blocks=200):
    """Each user's correlation between two times."""
    h = np.array([[channel.taps(block, at) for at in (first, second)] for block in range(blocks)])
    products = (h * h[:, :1].conj()).mean(axis=(0, 2, 4, 5))
    return (products[1] / products[0]).real


@pytest.mark.parametrize("rays", [None, 4])
def test_each_user_has_its_own_doppler(rays):
    channel = channel_of(doppler_hz="0,5,20", rays=rays)
    assert channel.moves and channel.shape == (1, 3, 2, 8)
    expected = j0(2 * np.pi * np.array([0, 5, 20]) * 0.02)
    np.testing.assert_allclose(likeness(channel, 0, 0.02), expected, atol=0.08)
    assert not channel_of(doppler_hz=(0, 0)).moves


@pytest.mark.parametrize("model", [{}, {"rays": 3}, {"stop_every": 5.0}])
@pytest.mark.parametrize("before", [0, 7])
def test_a_new_doppler_begins_without_a_jump(before, model):
    channel = channel_of(users=1, taps=2, doppler_hz=before, **model)
    past, now = channel.taps(4, 0.5), channel.taps(4, 1.3)
    channel.set_doppler_hz(10, 1.3)
    np.testing.assert_allclose(channel.taps(4, 0.5), past, atol=1e-12)
    np.testing.assert_allclose(channel.taps(4, 1.3 + 1e-9), now, atol=1e-6)
    assert likeness(channel, 1.3, 1.32) == pytest.approx(j0(2 * np.pi * 0.2), abs=0.06)
    channel.set_doppler_hz(0, 2.0)
    np.testing.assert_array_equal(channel.taps(4, 2.0), channel.taps(4, 3.0))
    with pytest.raises(ValueError, match="--doppler-hz"):
        channel.set_doppler_hz(-1, 3.0)


def test_users_walk_and_stand_out_of_step():
    channel = channel_of(users=4, doppler_hz=5, stop_every=0.2)
    h = np.array([channel.taps(0, at)[0] for at in np.arange(0.01, 0.8, 0.01)])
    steps = np.abs(np.diff(h, axis=0)).max(axis=(2, 3))
    walking = steps > 1e-9
    np.testing.assert_allclose(walking.mean(axis=0), 0.5, atol=0.03)
    assert (walking.sum(axis=1) == 2).all() and steps.max() < 1


@pytest.mark.parametrize("rays", [None, 2])
def test_missing_antennas_are_zero_rows(rays):
    channel = channel_of(n_rx=[1, 3, 2], rays=rays, wideband=True)
    assert channel.antennas == [1, 3, 2] and channel.shape == (8, 3, 3, 8)
    for h in channel.taps(0, 0).swapaxes(0, 1), channel.draw(np.random.default_rng(0), 3):
        assert h.any(axis=(1, 3)).sum(axis=1).tolist() == [1, 3, 2]


def test_rays_have_low_rank_and_unit_gain():
    h = channel_of(users=300, n_rx=4, rays=2).taps(0, 0)[0]
    assert (np.linalg.matrix_rank(h) == 2).all()
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, rel=0.05)


def test_lists_survive_the_command_line():
    options = ChannelOptions(n_rx=np.array([1, 2]), doppler_hz=[0, 2.5], seed=1e3)
    assert as_arguments(options) == ["--n-rx=1,2", "--doppler-hz=0.0,2.5", "--seed=1000"]
    assert ChannelOptions(n_rx="1,2", doppler_hz="0.0,2.5", seed=1000) == options


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"users": 3, "doppler_hz": "1,2"}, "--doppler-hz .* each of 3 users; got 2"),
        ({"n_rx": "1,2.5"}, "--n-rx .*2.5"),
        ({"doppler_hz": "fast"}, "--doppler-hz .*fast"),
        ({"doppler_hz": ""}, "--doppler-hz"),
        ({"path_loss_db": "0,nan"}, "--path-loss-db"),
        ({"rays": 2, "correlation": 0.5}, "--correlation"),
        ({"rays": 2, "channels": "h.npy"}, "--rays does not apply"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        channel_of(**options)
