"""Takes the phase, timing ramp and gain of the user's receiver off a new estimate.

A timing error turns each subcarrier in proportion to its number. Estimates do not carry those
numbers, so the usual layouts are tried. If none fits, each subcarrier is turned by itself.
"""

import math
from functools import lru_cache

import numpy as np

from gr_ceus.numerics.jit import kernel, leaf
from gr_ceus.numerics.linalg import abs2

_BEYOND_CHANCE = 3.0
_WIFI_PILOTS = (-21, -7, 7, 21)
_WHOLE_BAND = np.ones(1)
_STEADY_GAIN = 1e-5  # a variance of the log gain that is not worth correcting: 0.03 dB
_FEWEST_FOR_GAIN = 8  # with fewer entries, fading looks like a gain that wobbles


@lru_cache(maxsize=16)
def _layouts(n_subcarriers: int) -> list[np.ndarray]:
    """Subcarrier numbers: without DC and with it, lowest first and in the order of an FFT."""
    half = n_subcarriers // 2
    with_dc = np.arange(n_subcarriers) - half
    layouts = [with_dc + (with_dc >= 0), with_dc] if n_subcarriers % 2 == 0 else [with_dc]
    if n_subcarriers == 48:
        layouts.append(np.setdiff1d(np.arange(-26, 27), (0, *_WIFI_PILOTS)))
    layouts += [np.fft.ifftshift(numbers) for numbers in layouts]
    return [numbers.astype(float) for numbers in layouts]


class Aligner:
    """Its public attributes describe the estimate last matched."""

    def __init__(self, n_subcarriers: int, n_pairs: int) -> None:
        self.turns = np.ones(n_subcarriers, complex)
        self.log_gain = 0.0
        self.gain_stiffness = 0.0
        """How firmly gains are held near 1, or 0 while they are left alone."""
        self.shares = _WHOLE_BAND
        """The relative power of each part of the band that turns by itself."""
        self.tilt = np.zeros(n_subcarriers * n_pairs, np.float32)
        """The shape of a ramp over the entries, with a mean of 0 and a mean square of 1."""
        self.misses = np.zeros((2, n_subcarriers * n_pairs), np.complex64)
        """The estimate less the guess, and that times `tilt`."""
        self._numbers = _layouts(n_subcarriers)[0]
        self._products, self._powers = np.zeros(n_subcarriers, complex), np.zeros(n_subcarriers)
        self._gain_var = 0.0
        self._n_pairs = n_pairs

    def learn_gain(self, variance: float) -> None:
        """Take one measurement of the variance of the estimates' log gains."""
        self._gain_var = (self._gain_var + variance) / 2
        wobbles = self._gain_var > _STEADY_GAIN and len(self.tilt) >= _FEWEST_FOR_GAIN
        self.gain_stiffness = 1 / (2 * self._gain_var * self._n_pairs) if wobbles else 0.0

    def match(self, estimate: np.ndarray, guess: np.ndarray) -> float:
        """Bring `estimate` near `guess`, both flat, and return their mean squared distance."""
        products, powers, turns = self._products, self._powers, self.turns
        tolerance = _BEYOND_CHANCE * _compare(estimate, guess, products, powers)
        is_ramp = _fit_ramp(products, self._numbers, turns) <= tolerance
        if not is_ramp:
            self._numbers = min(_layouts(len(turns)), key=lambda n: _fit_ramp(products, n, turns))
            is_ramp = _fit_ramp(products, self._numbers, turns) <= tolerance
        if is_ramp:
            self.shares = _WHOLE_BAND
            _set_tilt(self._numbers, powers, self.tilt)
        else:
            self.shares, self.tilt[:] = np.maximum(powers / powers.mean(), 0.5), 0
            turns[:] = np.exp(1j * np.angle(products))
        self.log_gain = 0.0
        if self.gain_stiffness:
            ratio = (powers.sum() + 1e-30) / (abs(np.vdot(turns, products)) + 1e-30)
            most = 5 * math.sqrt(self._gain_var)
            self.log_gain = min(max(math.log(ratio), -most), most)
        return _apply(estimate, turns, math.exp(self.log_gain), guess, self.tilt, self.misses)


@kernel
def _compare(
    estimate: np.ndarray, guess: np.ndarray, products: np.ndarray, powers: np.ndarray
) -> float:
    """Sum guess · conj(estimate) and |guess|² on each subcarrier. Returns the misfit due by chance.

    A channel that moves changes the subcarriers' phases as much as their gains, or as much as any
    other one of their real dimensions.
    """
    n_pairs = len(estimate) // len(products)
    total = along = guessed = common = 0.0
    for k in range(len(products)):
        product, power, own = 0j, 0.0, 0.0
        for i in range(k * n_pairs, (k + 1) * n_pairs):
            product += guess[i] * estimate[i].conjugate()
            power += abs2(guess[i])
            own += abs2(estimate[i])
        products[k], powers[k] = product, power
        if power > 0:
            total += own
            along += abs2(product) / power
            guessed += power
            common += math.sqrt(abs2(product))
    in_gains = along - common * common / max(guessed, 1e-30)
    elsewhere = (total - along) / max(2 * n_pairs - 2, 1)
    return max(in_gains, elsewhere, 1e-7 * total)


@kernel
def _fit_ramp(products: np.ndarray, numbers: np.ndarray, turns: np.ndarray) -> float:
    """Fit turns = exp(j(phase + slope · number)) to the phases of `products`.

    Returns the misfit: the squared error that a phase for each subcarrier would remove besides.
    """
    n, slope, lag = len(products), 0.0, 1
    while lag < n:  # each lag refines the slope, which the one before has made unambiguous
        step = 0j
        for k in range(n - lag):
            if numbers[k + lag] - numbers[k] == lag:
                step += products[k + lag] * products[k].conjugate()
        step *= _phasor(-slope * lag)
        if step.real != 0 or step.imag != 0:
            slope += math.atan2(step.imag, step.real) / lag
        lag *= 2
    total = moment = 0j
    weight = mean = square = 0.0
    for k in range(n):
        left, size = products[k] * _phasor(-slope * numbers[k]), math.sqrt(abs2(products[k]))
        total += left
        moment += left * numbers[k]
        weight += size
        mean += size * numbers[k]
        square += size * numbers[k] ** 2
    phase = math.atan2(total.imag, total.real)
    spread = square * weight - mean * mean
    if spread > 1e-9 * square * weight:  # a Newton step
        change = (moment * _phasor(-phase)).imag * weight / spread
        slope, phase = slope + change, phase - change * mean / weight
    for k in range(n):
        turn = _phasor(phase + slope * numbers[k])
        turns[k] = turn
        weight -= (products[k] * turn.conjugate()).real
    return 2 * weight


@leaf
def _phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@kernel
def _set_tilt(numbers: np.ndarray, powers: np.ndarray, tilt: np.ndarray) -> None:
    total, mean, square = 1e-30, 0.0, 0.0
    for k in range(len(numbers)):
        total += powers[k]
        mean += powers[k] * numbers[k]
        square += powers[k] * numbers[k] * numbers[k]
    mean /= total
    scale = 1 / math.sqrt(max(square / total - mean * mean, 0.25))
    n_pairs = len(tilt) // len(numbers)
    for k in range(len(numbers)):
        for i in range(k * n_pairs, (k + 1) * n_pairs):
            tilt[i] = (numbers[k] - mean) * scale


@kernel
def _apply(
    estimate: np.ndarray,
    turns: np.ndarray,
    gain: float,
    guess: np.ndarray,
    tilt: np.ndarray,
    misses: np.ndarray,
) -> float:
    n_pairs, total = len(estimate) // len(turns), 0.0
    for k in range(len(turns)):
        factor = np.complex64(turns[k] * gain)
        for i in range(k * n_pairs, (k + 1) * n_pairs):
            estimate[i] *= factor
            miss = estimate[i] - guess[i]
            misses[0, i], misses[1, i] = miss, miss * tilt[i]
            total += abs2(miss)
    return total / len(estimate)
