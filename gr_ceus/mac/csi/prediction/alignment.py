"""Takes the phase, timing ramp and gain of the user's receiver off a new estimate.

A timing error turns each subcarrier in proportion to its number. Estimates do not carry those
numbers, so the usual layouts are tried. If none fits, each subcarrier is turned by itself.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.linalg import abs2, phasor

_BEYOND_CHANCE = 3.0
_WIFI_PILOTS = (-21, -7, 7, 21)
_STEADY_GAIN = 1e-5  # a variance of the log gain that is not worth correcting: 0.03 dB
_FEWEST_FOR_GAIN = 8  # with fewer entries, fading looks like a gain that wobbles

Aligner = Any
ALIGNER = np.dtype(
    [
        ("layout", np.int64),  # the last that fitted
        ("gain_var", float),
        ("gain_stiffness", float),  # how firmly gains are held near 1; 0 while they are left alone
    ],
    align=True,
)


class Match(NamedTuple):
    """How a new estimate was turned to fit the guess of it, and what still differs."""

    distance: float  # the mean square of the misses
    turns: np.ndarray  # what each subcarrier was multiplied by, apart from the gain
    log_gain: float
    shares: np.ndarray  # the relative power of each part of the band that turns by itself
    tilt: np.ndarray  # the shape of a ramp over the entries, with mean 0 and mean square 1
    misses: np.ndarray  # the estimate less the guess, and that times `tilt`


@lru_cache(maxsize=16)
def usual_layouts(n_subcarriers: int) -> np.ndarray:
    """Subcarrier numbers: without DC and with it, lowest first and in the order of an FFT."""
    half = n_subcarriers // 2
    with_dc = np.arange(n_subcarriers) - half
    layouts = [with_dc + (with_dc >= 0), with_dc] if n_subcarriers % 2 == 0 else [with_dc]
    if n_subcarriers == 48:
        layouts.append(np.setdiff1d(np.arange(-26, 27), (0, *_WIFI_PILOTS)))
    layouts += [np.fft.ifftshift(numbers) for numbers in layouts]
    return np.array(layouts, float)


@leaf
def learn_gain(aligner: Aligner, variance: float, n_subcarriers: int, n_pairs: int) -> None:
    """Take one measurement of the variance of the estimates' log gains."""
    aligner.gain_var = (aligner.gain_var + variance) / 2
    wobbles = aligner.gain_var > _STEADY_GAIN and n_subcarriers * n_pairs >= _FEWEST_FOR_GAIN
    aligner.gain_stiffness = 1 / (2 * aligner.gain_var * n_pairs) if wobbles else 0.0


@routine
def match(aligner: Aligner, layouts: np.ndarray, estimate: np.ndarray, guess: np.ndarray) -> Match:
    """Bring `estimate` near `guess`, both flat."""
    n = layouts.shape[1]
    products, turns, powers = np.empty(n, np.complex128), np.empty(n, np.complex128), np.empty(n)
    tolerance = _BEYOND_CHANCE * _compare(estimate, guess, products, powers)
    is_ramp = _find_ramp(aligner, layouts, products, tolerance, turns)
    guessed, overlap = 1e-30, 0j
    for k in range(n):
        if not is_ramp:
            turns[k] = phasor(math.atan2(products[k].imag, products[k].real))
        guessed, overlap = guessed + powers[k], overlap + products[k] * turns[k].conjugate()
    shares, tilt = np.empty(1 if is_ramp else n), np.zeros(len(estimate), np.float32)
    for part in range(len(shares)):
        shares[part] = 1.0 if is_ramp else max(powers[part] * n / guessed, 0.5)
    if is_ramp:
        _set_tilt(layouts[aligner.layout], powers, tilt)
    log_gain = 0.0
    if aligner.gain_stiffness:
        most = 5 * math.sqrt(aligner.gain_var)
        log_gain = min(max(math.log(guessed / (math.sqrt(abs2(overlap)) + 1e-30)), -most), most)
    misses = np.empty((2, len(estimate)), np.complex64)
    distance = _apply(estimate, turns, math.exp(log_gain), guess, tilt, misses)
    return Match(distance, turns, log_gain, shares, tilt, misses)


@leaf
def _find_ramp(
    aligner: Aligner, layouts: np.ndarray, products: np.ndarray, tolerance: float, turns: np.ndarray
) -> bool:
    """Try the last layout. If that does not fit, try all, and then the best of them again."""
    least = math.inf
    for attempt in range(-1, len(layouts) + 1):
        is_search = 0 <= attempt < len(layouts)
        misfit = _fit_ramp(products, layouts[attempt if is_search else aligner.layout], turns)
        if is_search and misfit < least:
            aligner.layout, least = attempt, misfit
        if not is_search and misfit <= tolerance:
            return True
    return False


@leaf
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
        for i in range(np.uintp(k * n_pairs), np.uintp((k + 1) * n_pairs)):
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


@leaf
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
        step *= phasor(-slope * lag)
        if step.real != 0 or step.imag != 0:
            slope += math.atan2(step.imag, step.real) / lag
        lag *= 2
    total = moment = 0j
    weight = mean = square = 0.0
    _set_ramp(0.0, -slope, numbers, turns)
    for k in range(n):
        left, size = products[k] * turns[k], math.sqrt(abs2(products[k]))
        total += left
        moment += left * numbers[k]
        weight += size
        mean += size * numbers[k]
        square += size * numbers[k] ** 2
    phase = math.atan2(total.imag, total.real)
    spread = square * weight - mean * mean
    if spread > 1e-9 * square * weight:  # a Newton step
        change = (moment * phasor(-phase)).imag * weight / spread
        slope, phase = slope + change, phase - change * mean / weight
    _set_ramp(phase, slope, numbers, turns)
    for k in range(n):
        weight -= (products[k] * turns[k].conjugate()).real
    return 2 * weight


@leaf
def _set_ramp(phase: float, slope: float, numbers: np.ndarray, turns: np.ndarray) -> None:
    step = phasor(slope)
    for k in range(len(turns)):
        follows = k > 0 and numbers[k] == numbers[k - 1] + 1
        turns[k] = turns[k - 1] * step if follows else phasor(phase + slope * numbers[k])


@leaf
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
        for i in range(np.uintp(k * n_pairs), np.uintp((k + 1) * n_pairs)):
            tilt[i] = (numbers[k] - mean) * scale


@leaf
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
        for i in range(np.uintp(k * n_pairs), np.uintp((k + 1) * n_pairs)):
            estimate[i] *= factor
            miss = estimate[i] - guess[i]
            misses[0, i], misses[1, i] = miss, miss * tilt[i]
            total += abs2(miss)
    return total / len(estimate)
