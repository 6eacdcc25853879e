"""IEEE 802.11's indoor models B to F, from quadriga-lib (Stephan Jaeckel, Apache 2.0).

The library gives each user's paths along a straight walk. Here users are dropped at random, the
paths become taps at the sample rate, and a user walks to and fro along its track.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from gr_ceus.channels.fading import antenna_mask, frequency_response
from gr_ceus.channels.motion import Motion, Walkers

MODELS = {f"ieee-{letter}": letter.upper() for letter in "bcdef"}
CARRIER_HZ = 2.45e9

_WAVELENGTH = 299_792_458 / CARRIER_HZ
_TRACK, _STEPS = 32, 8  # wavelengths, and points in each
# The library scales each path to its power over the track, so even one snapshot needs a few points.
_COARSE_STEP = 1.37
_REACH = 4  # taps on either side of a path that falls between two
_NODES = np.arange(6)
_THROUGH_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))


def require_quadriga() -> Any:
    try:
        import quadriga_lib
    except ImportError:
        raise ImportError(
            "--model needs quadriga-lib: install gr-ceus with its `ieee` extra, or run "
            "`pip install quadriga-lib`, which has wheels for Linux on x86-64 and aarch64"
        ) from None
    return quadriga_lib


def _paths(
    model: str, n_tx: int, n_rx: int, metres: float, step: float, **more: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Gains (point, rx, tx, path) at each `step` of wavelengths on the track, and the delays.

    The arrays are linear, with half a wavelength between antennas. Only the user moves.
    """
    library = require_quadriga()
    arrays = (library.arrayant.generate("ula", res=10, freq=CARRIER_HZ, N=n) for n in (n_tx, n_rx))
    more |= {"Dist_m": np.array([metres]), "speed_env_kmh": 0.0, "Doppler_effect": 0.0}
    # A wavelength in a second, so that times are distances.
    more |= {
        "speed_station_kmh": 3.6 * _WAVELENGTH,
        "observation_time": _TRACK,
        "update_rate": step,
    }
    (paths,) = library.channel.get_ieee_indoor(*arrays, MODELS[model], CARRIER_HZ, **more)
    return np.array(paths["coeff"]), paths["delay"][0].mean(axis=(0, 1))


@cache
def _median_paths(model: str, metres: float) -> tuple[float, float]:
    """Their power without shadowing, and the longest delay in seconds."""
    plain = {"SF_std_dB_LOS": 0.0, "SF_std_dB_NLOS": 0.0}
    tries = [_paths(model, 1, 1, metres, _COARSE_STEP, seed=seed, **plain) for seed in range(8)]
    power = np.mean([(abs(gains) ** 2).sum(axis=3) for gains, _ in tries])
    return float(power), float(tries[0][1].max())


@dataclass(frozen=True)
class Room:
    """A gain of one is the model's at the geometric mean of the `distances`, without shadowing."""

    model: str
    distances: tuple[float, float]  # the least and the greatest, in metres
    n_tx: int
    n_rx: int
    sample_rate: float
    is_flat: bool

    @cached_property
    def _reference(self) -> tuple[float, float]:
        return _median_paths(self.model, float(np.sqrt(np.prod(self.distances))))

    @property
    def n_taps(self) -> int:
        return 1 if self.is_flat else round(self._reference[1] * self.sample_rate) + 2 * _REACH - 1

    def user(self, seed: np.random.SeedSequence, step: float) -> np.ndarray:
        """(point of its track, tap, rx, tx), of a user dropped anywhere between the distances."""
        rng = np.random.default_rng(seed)
        metres = np.sqrt(rng.uniform(*np.square(self.distances)))
        # As in 802.11ac, each user's clusters are turned by angles of its own.
        own = {"offset_angles": rng.uniform(-180, 180, (4, 1)), "seed": int(rng.integers(2**31))}
        gains, delays = _paths(self.model, self.n_tx, self.n_rx, metres, step, **own)
        return np.moveaxis(gains @ self._filters(delays) / np.sqrt(self._reference[0]), 3, 1)

    def _filters(self, delays: np.ndarray) -> np.ndarray:
        """(path, tap): a windowed sinc for each delay, with a mean gain of one in the band."""
        if self.is_flat:
            return np.ones((len(delays), 1))
        apart = np.arange(self.n_taps) - (_REACH - 1) - delays[:, None] * self.sample_rate
        filters = np.sinc(apart) * np.cos(np.pi / 2 * (apart / (_REACH + 1)).clip(-1, 1))
        responses = frequency_response(filters.T[:, :, None, None])
        return filters / np.sqrt((abs(responses) ** 2).mean(axis=(1, 2, 3)))[:, None]


class _Drop:
    """Some users' tracks. They are made when first needed, and so in a sweep by its workers."""

    def __init__(self, room: Room, seed: int, antennas: list[int]) -> None:
        self._room, self._mask = room, antenna_mask([*antennas, room.n_rx])[:-1]
        self._seeds = np.random.SeedSequence(seed).spawn(len(antennas))

    def snapshot(self) -> np.ndarray:
        """(tap, user, rx, tx), far sooner than a track."""
        return (
            np.stack([self._room.user(x, _COARSE_STEP)[0] for x in self._seeds], axis=1)
            * self._mask
        )

    @cached_property
    def _tracks(self) -> np.ndarray:
        """(user, point, tap, rx, tx)"""
        tracks = [self._room.user(seed, 1 / _STEPS).astype(np.complex64) for seed in self._seeds]
        return np.array(tracks) * self._mask[:, None, None]

    def taps(self, wavelengths: np.ndarray) -> np.ndarray:
        """(tap, user, rx, tx), once each user has walked so far. A polynomial joins the points."""
        n_users, n_points, *shape = self._tracks.shape
        last = n_points - 1
        places = last - abs(wavelengths * _STEPS % (2 * last) - last)
        firsts = (places.astype(int) - len(_NODES) // 2 + 1).clip(0, n_points - len(_NODES))
        weights = (places - firsts)[:, None, None] ** _NODES @ _THROUGH_NODES
        near = self._tracks[np.arange(n_users)[:, None], firsts[:, None] + _NODES]
        taps = weights @ near.reshape(n_users, len(_NODES), -1)
        return taps.reshape(n_users, *shape).swapaxes(0, 1)


def _course(drop: _Drop, motion: Motion, users: np.ndarray, seconds: float) -> np.ndarray:
    # From the middle of the track, as a sweep also looks into the past.
    return frequency_response(drop.taps(_TRACK / 2 + motion.wavelengths(seconds)[users]))


def _anywhere(seed: int, fade: int, n_users: int) -> np.ndarray:
    return np.random.default_rng([seed, fade]).uniform(0, _TRACK, n_users)


def _fade(drop: _Drop, seed: int, n_users: int, slot: int) -> np.ndarray:
    return frequency_response(drop.taps(_anywhere(seed, slot, n_users)))


class Indoor(Walkers):
    """One drop of users in a `room`. It is used as a `Fading` is."""

    def __init__(self, room: Room, antennas: list[int], motion: Motion, seed: int) -> None:
        super().__init__(antennas, motion)
        self.shape = room.n_taps, len(antennas), room.n_rx, room.n_tx
        self._room, self._seed = room, seed
        self._drop = _Drop(room, seed, antennas)

    def taps(self, block: int, seconds: float) -> np.ndarray:
        """(tap, user, rx, tx). Each block of coherence is another fade in the same drop."""
        starts = _anywhere(self._seed, block, self.shape[1]) if block else 0.0
        return self._drop.taps(starts + self._motion.wavelengths(seconds))

    def _new_drop(self, rng: np.random.Generator, n_users: int) -> tuple[_Drop, np.ndarray]:
        users = self._places(n_users)
        antennas = [self.antennas[user] for user in users]
        return _Drop(self._room, int(rng.integers(2**63)), antennas), users

    def draw(self, rng: np.random.Generator, n_users: int) -> np.ndarray:
        """(user, subcarrier, rx, tx) of a new drop."""
        return frequency_response(self._new_drop(rng, n_users)[0].snapshot())

    def draw_course(self, rng: np.random.Generator, n_users: int) -> Callable[[float], np.ndarray]:
        """A new drop's channel over time in seconds."""
        drop, users = self._new_drop(rng, n_users)
        return partial(_course, drop, self._motion, users)

    def draw_fades(self, rng: np.random.Generator, n_users: int) -> Callable[[int], np.ndarray]:
        """A new drop's channel in each of many slots, which fade independently."""
        return partial(_fade, self._new_drop(rng, n_users)[0], int(rng.integers(2**63)), n_users)
