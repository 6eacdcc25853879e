"""Takes the phase and the timing ramp of the user's oscillator off a new estimate.

Here an estimate is (antenna pair, subcarrier). A timing error turns each subcarrier in proportion
to its number. Estimates do not carry those numbers, so the usual layouts are tried.
"""

import math
from functools import lru_cache

import numpy as np

from gr_ceus.numerics.jit import kernel, leaf, sample_kernel

_BEYOND_CHANCE = 3.0
_WIFI_PILOTS = (-21, -7, 7, 21)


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
    def __init__(self, n_subcarriers: int) -> None:
        self.numbers = _layouts(n_subcarriers)[0]
        self.is_ramp = True
        """False if no ramp fitted the last estimate, so that each subcarrier was turned alone."""
        self.turns = np.ones(n_subcarriers, np.complex64)
        self.powers = np.zeros(n_subcarriers)
        """Of the last guess, summed over antenna pairs."""
        self._products = np.zeros(n_subcarriers, complex)

    def match(self, estimate: np.ndarray, guess: np.ndarray) -> None:
        """Set `turns`, so that `estimate * turns` is as near to `guess` as an oscillator allows."""
        chance = _compare(estimate, guess, self._products, self.powers)
        misfit = _fit_ramp(self._products, self.numbers, self.turns)
        self.is_ramp = True
        if misfit > _BEYOND_CHANCE * chance:
            self.numbers = min(
                _layouts(len(self.turns)),
                key=lambda numbers: _fit_ramp(self._products, numbers, self.turns),
            )
            if _fit_ramp(self._products, self.numbers, self.turns) > _BEYOND_CHANCE * chance:
                self.is_ramp = False
                self.turns[:] = np.exp(1j * np.angle(self._products))


@sample_kernel
def _compare(
    estimate: np.ndarray, guess: np.ndarray, products: np.ndarray, powers: np.ndarray
) -> float:
    """Sum guess · conj(estimate) and |guess|² on each subcarrier. Returns the misfit due by chance.

    A channel that moves changes the subcarriers' phases as much as their gains, or as much as any
    other one of their real dimensions.
    """
    n_pairs, n_subcarriers = estimate.shape
    total = along = guessed = common = 0.0
    for k in range(n_subcarriers):
        product, power, own = np.complex64(0), np.float32(0), np.float32(0)
        for pair in range(n_pairs):
            x, y = estimate[pair, k], guess[pair, k]
            product += y * x.conjugate()
            power += y.real * y.real + y.imag * y.imag
            own += x.real * x.real + x.imag * x.imag
        products[k], powers[k] = product, power
        if power > 0:
            square = products[k].real ** 2 + products[k].imag ** 2
            total += float(own)
            along += square / power
            guessed += float(power)
            common += math.sqrt(square)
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
        left, size = products[k] * _phasor(-slope * numbers[k]), _size(products[k])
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


@leaf
def _size(z: complex) -> float:
    return math.sqrt(z.real * z.real + z.imag * z.imag)
