"""Steady interference: the noise's covariance over the antennas, across the band.

With the covariance R of a subcarrier, W = σ R^(−1/2) leaves white noise of variance σ². The MMSE
combiner for the channel W H is then interference rejection combining (Winters, 1984). It nulls an
interferer from one direction, and gives little weight to a noisy antenna or subcarrier.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.batched import adjoint, energy

N_SUBBANDS = 52  # parts of the band, each with a covariance of its own
_MEMORY = 7  # soundings, of which the usual ones count
_LOOK_EVERY, _RISE = 9, 1.25  # soundings while the noise is white, unless it rises by this factor
_LOOK_AT_FIRST_EVERY = 3  # while the memory fills
_FAINTEST = 10**-2.8  # of the signal. Below it, a radio's own distortion would pass for noise.


class Colour(NamedTuple):
    """Noise that is not white. Levels are over its floor, `noise_var`."""

    noise_var: float
    covariance: np.ndarray  # (subband, rx, rx)
    whiteners: np.ndarray  # (subband, rx, rx)
    mean_whitener: np.ndarray  # (rx, rx), for the band's usual subband
    levels: np.ndarray  # (subband,): over the usual subband's
    is_narrow: bool  # some subbands stand far above the others
    is_present: bool = True  # in the newest sounding too

    def whiten(self, grid: np.ndarray) -> np.ndarray:
        """(rx, any, subcarrier)"""
        columns = self.whiteners[nearest_subband(grid.shape[-1], len(self.levels))].T.copy()[
            :, :, None
        ]
        whitened = columns[0] * grid[0]
        for column, antenna in zip(columns[1:], grid[1:], strict=True):
            whitened += column * antenna
        return whitened


def nearest_subband(n_subcarriers: int, n_subbands: int) -> np.ndarray:
    return (2 * np.arange(n_subcarriers) + 1) * n_subbands // (2 * n_subcarriers)


def _inverse_root(covariance: np.ndarray, floor: float) -> np.ndarray:
    powers, vectors = np.linalg.eigh(covariance)
    scaled = vectors / np.sqrt(np.maximum(powers, floor))[..., None, :]
    return (scaled @ adjoint(vectors)).astype(np.complex64)


def _colour_of(noise: np.ndarray, signal: float) -> Colour | None:
    """`noise` is (subband, rx, sample). None if it is white, but for chance."""
    _, n_rx, n_samples = noise.shape
    noise = np.ascontiguousarray(noise)  # for the same reason as in `energy`
    covariance = (noise @ adjoint(noise)).astype(complex) / n_samples
    powers = np.einsum("kaa->k", covariance).real / n_rx
    chance = 1.5 + 16 * n_samples**-0.5  # a ratio that white noise does not reach
    typical = float(np.median(powers))
    if powers.max() < _FAINTEST * signal or typical <= 0:
        return None
    usual = covariance[powers <= 2 * typical].mean(axis=0)
    floor = max(np.linalg.eigvalsh(usual)[0], 1e-7 * typical)
    mean_whitener = _inverse_root(usual, floor)
    rest = mean_whitener @ covariance @ mean_whitener
    strengths = np.linalg.eigvalsh(rest)
    varies = strengths[:, -1].max() > chance * n_rx**0.5
    varies |= n_samples > 8 * n_rx and np.median(strengths[:, 0]) < 0.25
    if varies:
        weakest = np.linalg.eigvalsh(covariance)[:, 0]
        floor = max(float(np.median(weakest)) if n_samples > 2 * n_rx else floor, 1e-7 * typical)
    elif typical < max(1.6 * floor, _FAINTEST * signal):
        return None
    else:
        covariance = np.broadcast_to(usual, covariance.shape)
    whiteners = _inverse_root(covariance / floor, 0.7)
    levels = np.maximum(strengths.mean(axis=1), 1.0) if varies else np.ones(len(noise))
    is_narrow = bool(powers.max() > chance * typical)
    mean_whitener = mean_whitener * np.float32(floor**0.5)
    return Colour(floor, covariance / floor, whiteners, mean_whitener, levels, is_narrow)


class NoiseCovariance:
    """Learns from the noise in recent soundings. One that a burst has hit is left out."""

    def __init__(self) -> None:
        self.colour: Colour | None = None
        self._heard: deque[tuple[float, np.ndarray]] = deque(maxlen=_MEMORY)
        self._count = 0

    def learn(self, noise: np.ndarray, signal: float) -> None:
        """`noise` is (rx, symbol, subcarrier), and `signal` the power on one of those."""
        self._heard.append((energy(noise) / noise.size, noise))
        self._count += 1
        powers = [power for power, _ in self._heard]
        every = _LOOK_EVERY if self._count > _MEMORY else _LOOK_AT_FIRST_EVERY
        if not (self.colour or self._count % every == 1 or powers[-1] > _RISE * powers[0]):
            return
        if len(powers) > 2 and 4 * max(powers[-2:]) < min(powers[:-2]):  # it has ended
            self._heard = deque(list(self._heard)[-2:], _MEMORY)
        powers = sorted(power for power, _ in self._heard)
        middle = powers[(len(powers) - 1) // 2]
        alike = [each for power, each in self._heard if middle / 4 <= power <= 4 * middle]
        pooled = np.concatenate(alike, axis=1).transpose(2, 0, 1)
        n_subbands = min(N_SUBBANDS, len(pooled))
        subbands = pooled.reshape(n_subbands, -1, *pooled.shape[1:]).swapaxes(1, 2)
        self.colour = colour = _colour_of(subbands.reshape(n_subbands, len(noise), -1), signal)
        if colour and colour.is_narrow:
            worst = np.einsum("kaa->k", colour.covariance).real.argmax()
            newest = noise[:, :, nearest_subband(noise.shape[2], n_subbands) == worst]
            usual = energy(subbands[worst]) / subbands[worst].size
            self.colour = colour._replace(is_present=energy(newest) > usual * newest.size / 5)
