"""Takes the work of an automatic gain control (AGC) out again.

An AGC scales signal and noise alike, so it costs nothing by itself. But a step between two frames
would look like motion to the base station's predictor, and one within a frame spoils the rest.
Chains of unequal gain are evened out too, or a user's streams would miss the SINRs predicted.
"""

import math
from collections import defaultdict, deque
from statistics import fmean
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.batched import energy
from gr_ceus.numerics.jit import kernel, sample_kernel
from gr_ceus.numerics.products import dot

_BEYOND_CHANCE = 4.0  # standard deviations
_LEAST_STEP, _DEEPEST_FADE = 0.1, 1.0  # in the logarithm of a power: 0.4 and 4 dB in a frame
_BUSY_FOR, _NOISE_MEMORY = 32, 0.15  # frames after a step; the weight of one sounding
_REMEMBERED, _STILL = 16, 2.0  # frames; a variance, over that due by chance
_MOST_STEPS, _CERTAINTY = 4, 7.0  # in a frame, and in standard deviations
# Between chains, 5.2 and 3 dB. With one limit for both, chance would cross it at any time.
_FIRST_IMBALANCE, _LATER_IMBALANCE = 1.2, 0.7
_BALANCE_MEMORY = 64  # frames
_SHORTEST_RUN, _NEARBY = 3, 8  # symbols


class _Follower:
    """Finds the steps between frames: the signal's power jumps, and the noise's with it.

    A lone step on a calm channel is measured by the signal, and so is any on a still one. Other
    steps of a busy AGC are measured by the noise, which does not fade. That errs anew in each
    frame, which a predictor can take out.
    """

    def __init__(self) -> None:
        self._log_gain = 0.0
        self._last: tuple[float, float] | None = None  # logarithms of both, without the gain
        self._busy_for = 0
        self._fades = deque([0.0] * 8, 8)  # recent changes of the signal that were no steps
        self._powers: deque[float] = deque(maxlen=_REMEMBERED)  # logarithms, as heard
        self._snrs: deque[float] = deque(maxlen=_REMEMBERED)  # which no gain changes

    def follow(self, power: float, noise_var: float, n_noises: int) -> float:
        """The gain of power since the start. `noise_var` is a mean of `n_noises`; 0 if unknown."""
        if not (noise_var and power > 0 and math.isfinite(power)):
            return math.exp(self._log_gain)
        self._powers.append(math.log(power))
        self._snrs.append(math.log(power / noise_var))
        signal, noise = math.log(power) - self._log_gain, math.log(noise_var) - self._log_gain
        last_signal, usual_noise = self._last or (signal, noise)
        jump, rise = signal - last_signal, noise - usual_noise
        chance, misfit, step = _BEYOND_CHANCE * n_noises**-0.5, abs(rise - jump), 0.0
        self._busy_for -= 1
        if min(abs(jump), abs(rise)) > max(chance, _LEAST_STEP):
            if self._jitters():
                self._busy_for = _BUSY_FOR
            elif len(self._snrs) < _REMEMBERED // 2 and misfit < abs(rise) / 2:
                self._busy_for = _REMEMBERED // 2  # too soon to tell, and a missed step does harm
            elif misfit < chance and abs(jump) > _BEYOND_CHANCE * fmean(self._fades):
                step = jump
        if self._busy_for > 0 and misfit < _DEEPEST_FADE:
            step = jump if self._is_still(n_noises) else rise
        self._fades.append(abs(jump - step))
        weight = 1 if abs(rise - step) > chance else _NOISE_MEMORY
        self._last = signal - step, usual_noise + weight * (rise - step)
        self._log_gain += step
        return math.exp(self._log_gain)

    def _is_still(self, n_noises: int) -> bool:
        """Whether the SNR scatters little more than the estimate of the noise does."""
        return bool(np.var(list(self._snrs)) * n_noises < _STILL)

    def _jitters(self) -> bool:
        """Whether the signal is far less smooth than the SNR, as only an AGC makes it."""
        signal, snr = (np.diff(list(each), 3) for each in (self._powers, self._snrs))
        return len(snr) > 3 and energy(signal) > _BEYOND_CHANCE * energy(snr)


class _Balance:
    """Each chain's steady gain, by its noise. Beyond a few dB, `NoiseCovariance` takes over."""

    def __init__(self) -> None:
        self._logs: np.ndarray | float = 0.0  # of the noises, less their mean
        self._count, self._limit = 0, _FIRST_IMBALANCE

    def follow(self, noise_vars: np.ndarray, n_noises: int) -> np.ndarray:
        if noise_vars.min() > 0 and math.isfinite(noise_vars.max()):
            news = np.log(noise_vars) - self._logs
            if np.ptp(news) < self._limit:
                self._count = min(self._count + 1, _BALANCE_MEMORY)
                self._logs += (news - news.mean()) / self._count
            self._limit = _LATER_IMBALANCE
        chance = 2.5 / math.sqrt(max(self._count * n_noises, 1))
        return np.exp(self._logs - np.clip(self._logs, -chance, chance))


class GainFollower:
    """Follows what all antennas share, and then the rest, as each chain may have its own AGC.

    Each by itself would get a shared step a little wrong in its own way, which looks like motion.
    """

    def __init__(self) -> None:
        self._shared, self._own = _Follower(), defaultdict[int, _Follower](_Follower)
        self._balance = _Balance()
        self.has_chain_agc = False
        """Whether one has stepped, so that the antennas' noises cannot be compared."""

    def follow(self, heard: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
        """Each antenna's gain of power, or None if all are 1. Both arguments are (rx, ...)."""
        count = noise[0].size
        powers = [energy(row) / row.size for row in heard]
        noise_vars = [energy(row) / max(count, 1) for row in noise]
        shared = self._shared.follow(fmean(powers), fmean(noise_vars), noise.size)
        gains = np.full(len(heard), shared)
        if len(heard) > 1:
            for a in range(len(heard)):
                gains[a] *= self._own[a].follow(powers[a] / shared, noise_vars[a] / shared, count)
            self.has_chain_agc = bool(np.ptp(gains))
            gains *= self._balance.follow(noise_vars / gains, count)
        return gains if (gains != 1).any() else None


def without_gains(grid: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
    """`grid` is (rx, symbol, subcarrier)."""
    return grid if gains is None else grid * (gains**-0.5).astype(np.float32)[:, None, None]


class Steps(NamedTuple):
    """Those within a frame's body."""

    symbols: np.ndarray  # in or just before which the gain has changed
    gains: np.ndarray  # (symbol,): of the power, over the first symbol's


@sample_kernel
def _log_powers(body: np.ndarray) -> np.ndarray:
    logs = np.empty(body.shape[1])
    for symbol in range(len(logs)):
        power = 1e-37
        for antenna in range(len(body)):
            power += dot(body[antenna, symbol], body[antenna, symbol]).real
        logs[symbol] = math.log(power)
    return logs


@kernel
def _sharpest_step(logs: np.ndarray, scatter: float) -> int:
    """Where the level changes at once, and not gradually as in a fade; or 0."""
    n, sums = len(logs), np.cumsum(logs)
    best, place, rise = _CERTAINTY * scatter, 0, 0.0
    for at in range(_SHORTEST_RUN, n - _SHORTEST_RUN + 1):
        change = (sums[-1] - sums[at - 1]) / (n - at) - sums[at - 1] / at
        if abs(change) * math.sqrt(at * (n - at) / n) > best and abs(change) > _LEAST_STEP:
            best, place, rise = abs(change) * math.sqrt(at * (n - at) / n), at, change
    nearby, reach = 0.0, min(_NEARBY, place, n - place)
    for i in range(reach):
        nearby += (logs[place + i] - logs[place - 1 - i]) * math.copysign(1 / reach, rise)
    is_certain = nearby * math.sqrt(reach / 2) > _BEYOND_CHANCE * scatter
    return place if is_certain and nearby > 0.7 * abs(rise) else 0


def find_steps(body: np.ndarray, first: int) -> Steps | None:
    """From the power of each symbol of `body` (rx, symbol, subcarrier), from the `first` on."""
    logs = _log_powers(body)[first:]
    if len(logs) < 2 * _SHORTEST_RUN:
        return None
    changes = logs[1:] - logs[:-1]
    scatter = math.sqrt(changes @ changes / (2 * len(changes)))
    edges, unsearched = [0, len(logs)], [(0, len(logs))]
    while unsearched and len(edges) < _MOST_STEPS + 2:
        start, end = unsearched.pop()
        if place := _sharpest_step(logs[start:end], scatter):
            edges.append(start + place)
            unsearched += [(start, start + place), (start + place, end)]
    if len(edges) == 2:
        return None
    edges.sort()
    levels = np.array([np.median(run) for run in np.split(logs, edges[1:-1])])
    lengths = np.diff([-first, *edges[1:]])
    return Steps(first + np.array(edges[1:-1]), np.exp(levels - levels[0]).repeat(lengths))


def warm_up() -> None:
    _sharpest_step(_log_powers(np.ones((1, 1, 1), np.complex64)), 1.0)
