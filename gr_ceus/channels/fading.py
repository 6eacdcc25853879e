"""Fading as a sum of waves, each of which turns in phase as its user walks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.channels.motion import Motion, Walkers
from gr_ceus.phy.grid import used_subcarriers

_CLARKE_WAVES = 32
_LAST_TAP_DB = -15.0


def frequency_response(taps: np.ndarray, fft_len: int = 64) -> np.ndarray:
    """(tap, user, rx, tx) as (user, used subcarrier, rx, tx), or one subcarrier for one tap."""
    if len(taps) == 1:
        return taps[0][:, None]
    turns = np.outer(used_subcarriers(fft_len), np.arange(len(taps))) / fft_len
    return np.tensordot(np.exp(-2j * np.pi * turns), taps, 1).swapaxes(0, 1)


def antenna_mask(antennas: list[int]) -> np.ndarray:
    """(user, rx, 1): true for the antennas that each user has."""
    return np.arange(max(antennas))[:, None] < np.array(antennas)[:, None, None]


def _gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """CN(0, 2)."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


class Waves(NamedTuple):
    gains: np.ndarray  # (wave, tap, user, rx, tx)
    cosines: np.ndarray  # (wave, user), of the angle between the wave and the user's path


class _Field:
    """The channel that some waves give, wherever along their paths the users are."""

    def __init__(self, waves: Waves, amplitudes: np.ndarray) -> None:
        n_waves, n_taps, n_users, n_rx, n_tx = waves.gains.shape
        self._shape = n_users, n_taps, n_rx, n_tx
        gains = (waves.gains * amplitudes).transpose(2, 0, 1, 3, 4)
        self._gains = np.ascontiguousarray(gains).reshape(n_users, n_waves, -1)
        # Contiguous, as OpenBLAS may read past the end of a complex vector with gaps.
        self._rates = 2j * np.pi * np.ascontiguousarray(waves.cosines.T)[:, None]

    def taps(self, wavelengths: np.ndarray) -> np.ndarray:
        turns = np.exp(self._rates * wavelengths[:, None, None])
        return (turns @ self._gains).reshape(self._shape).swapaxes(0, 1)


class Fading(Walkers, ABC):
    """A mean gain of one between any two antennas, summed over taps, before path loss."""

    def __init__(
        self,
        *,
        loss_db: np.ndarray,
        antennas: list[int],
        n_tx: int,
        n_taps: int,
        motion: Motion,
        seed: int,
    ) -> None:
        super().__init__(antennas, motion)
        self.shape = (n_taps, len(antennas), max(antennas), n_tx)
        profile = 10 ** (np.linspace(0, _LAST_TAP_DB, n_taps) / 10)
        self._profile = profile / profile.sum()
        self._amplitudes = 10 ** (-loss_db / 20)[:, None, None] * antenna_mask(antennas)
        self._began_still = not motion.moves
        self._seed = seed
        self._held: tuple[tuple[int, bool], _Field] | None = None

    @abstractmethod
    def _waves(self, rng: np.random.Generator, n_users: int, moving: bool) -> Waves:
        """Unless `moving`, only their sum matters."""

    def _waves_through_still(self, rng: np.random.Generator, n_users: int) -> Waves:
        """Waves drawn on the condition that they add up to the still channel that `rng` gives."""
        return self._waves(rng, n_users, moving=True)

    def taps(self, block: int, seconds: float) -> np.ndarray:
        """(tap, user, rx, tx) in one block of coherence. Blocks are independent."""
        key = block, self.moves
        if self._held is None or self._held[0] != key:
            rng = np.random.default_rng([self._seed, 0, block])
            if self._began_still and self.moves:  # it must not jump
                waves = self._waves_through_still(rng, self.shape[1])
            else:
                waves = self._waves(rng, self.shape[1], self.moves)
            self._held = key, _Field(waves, self._amplitudes)
        return self._held[1].taps(self._motion.wavelengths(seconds))

    def draw(self, rng: np.random.Generator, n_users: int) -> np.ndarray:
        """An independent (user, subcarrier, rx, tx), with the path losses spread over `n_users`."""
        gains = self._waves(rng, n_users, moving=False).gains
        return frequency_response(gains.sum(axis=0) * self._amplitudes[self._places(n_users)])

    def draw_course(self, rng: np.random.Generator, n_users: int) -> Callable[[float], np.ndarray]:
        """The channel over time in seconds, which at time 0 is what `draw` gives."""
        places = self._places(n_users)
        field = _Field(self._waves_through_still(rng, n_users), self._amplitudes[places])
        # At a random point of the users' turns of walking and standing.
        return partial(_course, field, self._motion, places, rng.uniform(0, self._motion.cycle))

    def draw_fades(self, rng: np.random.Generator, n_users: int) -> Callable[[int], np.ndarray]:
        """The channel in each of many slots: the same users and waves, with independent phases."""
        field = _Field(self._waves(rng, n_users, True), self._amplitudes[self._places(n_users)])
        return partial(_fade, field, int(rng.integers(2**63)), n_users)


def _fade(field: _Field, seed: int, n_users: int, slot: int) -> np.ndarray:
    far_apart = np.random.default_rng([seed, slot]).uniform(0, 1e6, n_users)
    return frequency_response(field.taps(far_apart))


def _course(
    field: _Field, motion: Motion, users: np.ndarray, start: float, seconds: float
) -> np.ndarray:
    walked = motion.wavelengths(start + seconds) - motion.wavelengths(start)
    return frequency_response(field.taps(walked[users]))


class Rayleigh(Fading):
    """Clarke's model: arrivals from all around give the autocorrelation J0(2π f_D τ)."""

    def __init__(self, correlation: float, **common: Any) -> None:
        super().__init__(**common)
        apart = np.abs(np.subtract.outer(*2 * [np.arange(self.shape[3])]))
        self._colouring = np.linalg.cholesky(correlation**apart).T

    def _waves(self, rng: np.random.Generator, n_users: int, moving: bool) -> Waves:
        n_taps, _, n_rx, n_tx = self.shape
        count = _CLARKE_WAVES if moving else 1
        gains = _gaussian(rng, count, n_taps, n_users, n_rx, n_tx) @ self._colouring
        gains *= np.sqrt(self._profile / (2 * count))[:, None, None, None]
        cosines = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        return Waves(gains, np.repeat(cosines[:, None], n_users, axis=1))

    def _waves_through_still(self, rng: np.random.Generator, n_users: int) -> Waves:
        still = self._waves(rng, n_users, moving=False).gains
        gains, cosines = self._waves(rng, n_users, moving=True)
        return Waves(gains + (still - gains.sum(axis=0)) / len(gains), cosines)


class Rays(Fading):
    """A few plane waves between linear arrays whose antennas are half a wavelength apart."""

    def __init__(self, n_rays: int, **common: Any) -> None:
        super().__init__(**common)
        self._n_rays = n_rays

    def _waves(self, rng: np.random.Generator, n_users: int, moving: bool) -> Waves:
        n_taps, _, n_rx, n_tx = self.shape
        size = self._n_rays, n_users
        strengths = _gaussian(rng, *size)
        strengths /= np.linalg.norm(strengths, axis=0)
        arrivals, departures = rng.uniform(0, 2 * np.pi, (2, *size))
        headings = rng.uniform(0, 2 * np.pi, n_users)
        delays = np.eye(n_taps)[rng.choice(n_taps, size, p=self._profile)]
        rx, tx = (
            np.exp(1j * np.pi * np.cos(angles)[..., None] * np.arange(count))
            for angles, count in ((arrivals, n_rx), (departures, n_tx))
        )
        gains = np.einsum("wu,wud,wur,wut->wdurt", strengths, delays, rx, tx)
        return Waves(gains, np.cos(arrivals - headings))
