"""A user's Doppler spectrum, and the Wiener filter that follows from it.

Every entry of the channel is taken to be a sum of lines with the same powers p_f, so that

    E[x(t) conj x(u)] = Σ_f p_f exp(jω_f (t − u)),

and every estimate to be x plus noise. Estimates sit in the slots of a window, in any order and at
any times. With K their covariance and r their covariance with x(t), the best linear guess of x(t)
has the weights r K⁻¹. The powers are fitted to the window by maximum likelihood.
"""

import math

import numpy as np
from scipy.linalg import lapack

from gr_ceus.numerics.jit import kernel
from gr_ceus.station.prediction.window import Window

# In radians for each sounding period, and closest around zero, where slow users need them.
_GRID = np.linspace(-1, 1, 161) - 1 / 80
_WARPED = np.pi * (_GRID + 3 * _GRID**3) / 4
_EDGES, _LINES = _WARPED[::2], _WARPED[1::2].copy()
_FIRST_GUESS = (1 + (_LINES / 0.1) ** 2) ** -2
_FIRST_GUESS /= _FIRST_GUESS.sum()

# Shares of the estimates' power. Noise above the largest could as well be a fast channel.
_LEAST_NOISE, _FIRST_NOISE, _MOST_NOISE = 1e-5, 1e-3, 0.25
_LEAST_LINE = 1e-5  # of the noise: the fit multiplies, so a line at zero could not come back
_LINE_COST = 1.05  # a line must beat chance, or lines would take the place of the noise


class Spectrum:
    """Follows the slots of `window`, by `fill` and `vacate`."""

    def __init__(self, window: Window) -> None:
        n_slots = len(window.rows)
        self.period = 1.0
        self.powers = _FIRST_GUESS.copy()
        self.noise = _FIRST_NOISE
        """What the estimates have beyond the noise that they state."""
        self.covariance = np.zeros((n_slots, n_slots), complex)
        self.precision = np.zeros((n_slots, n_slots), complex)
        """K⁻¹, with zeros for the empty slots."""
        self._window = window
        self._phasors = np.zeros((n_slots, len(_LINES)), complex)  # exp(jω_f t) of each slot
        # These three are for the time last aimed at.
        self.weights = np.zeros(n_slots, complex)
        self._cross = np.zeros(n_slots, complex)
        self._phasor = np.zeros(len(_LINES), complex)

    def aim(self, time: float) -> float:
        """Set `weights` for the channel at `time`, and return the variance of their error."""
        _correlate(time / self.period, self.powers, self._phasors, self._phasor, self._cross)
        return _weigh(self.powers, self._cross, self.precision, self.weights)

    def error_of_slot(self, slot: int) -> float:
        """The variance of the error of one estimate, taken as it is for the time aimed at."""
        return float(
            self.covariance[slot, slot].real + self.powers.sum() - 2 * self._cross[slot].real
        )

    def fill(self, slot: int, variance: float) -> None:
        """Add an estimate for the time aimed at, which differs by `variance` from the guess."""
        self._phasors[slot] = self._phasor
        _border(self.covariance, self.precision, slot, self._cross, self.weights, variance)

    def vacate(self, slot: int) -> None:
        _remove(self.precision, slot)

    def vacate_all(self) -> None:
        self.precision[:] = 0

    def doubt(self) -> None:
        """Mix in the first guess, so that fits are quick to find new lines."""
        self.powers = (self.powers + self.powers.sum() * _FIRST_GUESS) / 2

    def fit(self, gram: np.ndarray, rounds: int) -> None:
        """Fit to the window, given its Gram matrix G.

        Each round multiplies the power of a line with phasors a by aᴴK⁻¹GK⁻¹a / aᴴK⁻¹a, which is
        what the line is seen to explain over what it should. The noise is treated alike.
        """
        self._follow_period()
        n = len(gram)
        phasors, power, stated = (
            self._phasors[:n],
            gram.trace().real / n,
            self._window.stated[:n].min(),
        )
        for _ in range(rounds):
            precision = self.precision[:n, :n].copy()
            seen = precision @ gram @ precision
            noise = self.noise * seen.trace().real / precision.trace().real
            self.noise = max(min(noise, _MOST_NOISE * power), _LEAST_NOISE * power + 0.01 * stated)
            self.powers *= _along(phasors, seen) / (_LINE_COST * _along(phasors, precision))
            self.powers = np.maximum(self.powers, _LEAST_LINE * (self.noise + stated))
            self._invert()

    def _follow_period(self) -> None:
        """Stretch the lines to the sounding period, which missing estimates can seem to double."""
        window, period = self._window, self._window.period()
        if period and not 0.7 < period / self.period < 2.5:
            edges = _EDGES * (self.period / period)
            below = np.interp(edges, _EDGES, np.r_[0, self.powers.cumsum()])
            self.powers = np.diff(below) + self.noise * _FIRST_GUESS
            self.period, n = period, len(window)
            self._phasors[:n] = np.exp(1j * np.outer(window.times[:n] / period, _LINES))
            self._invert()

    def _invert(self) -> None:
        n = len(self._window)
        _cover(self._phasors[:n], self.powers, self._window.stated + self.noise, self.covariance)
        root = lapack.zpotrf(self.covariance[:n, :n], lower=True)[0]
        inverse = lapack.ztrtri(root, lower=True)[0]
        self.precision[:n, :n] = inverse.conj().T @ inverse


def _along(phasors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """aᴴ matrix a for each column a, in products too small for BLAS to wake its threads."""
    blocks = phasors.reshape(len(phasors), 4, -1).swapaxes(0, 1)
    return np.einsum("bif,bif->bf", blocks.conj(), matrix @ blocks).real.ravel()


@kernel
def _cover(
    phasors: np.ndarray, powers: np.ndarray, noise: np.ndarray, covariance: np.ndarray
) -> None:
    terms = np.empty(len(powers), np.complex128)
    for i in range(len(phasors)):
        for line in range(len(powers)):
            terms[line] = powers[line] * phasors[i, line]
        for j in range(i + 1):
            covariance[i, j] = np.vdot(phasors[j], terms)
            covariance[j, i] = covariance[i, j].conjugate()
        covariance[i, i] += noise[i]


@kernel
def _correlate(
    periods: float, powers: np.ndarray, phasors: np.ndarray, phasor: np.ndarray, cross: np.ndarray
) -> None:
    terms = np.empty(len(powers), np.complex128)
    for line in range(len(powers)):
        angle = _LINES[line] * periods
        phasor[line] = complex(math.cos(angle), math.sin(angle))
        terms[line] = powers[line] * phasor[line]
    for slot in range(len(cross)):
        cross[slot] = np.vdot(phasors[slot], terms)


@kernel
def _weigh(
    powers: np.ndarray, cross: np.ndarray, precision: np.ndarray, weights: np.ndarray
) -> float:
    variance = 0.0
    for power in powers:
        variance += power
    for slot in range(len(cross)):
        weights[slot] = np.vdot(precision[slot], cross)
    return max(variance - np.vdot(cross, weights).real, 0.0)


@kernel
def _border(
    covariance: np.ndarray,
    precision: np.ndarray,
    slot: int,
    cross: np.ndarray,
    weights: np.ndarray,
    variance: float,
) -> None:
    """Give K and K⁻¹ a row and a column. This leaves −1 as the slot's own weight."""
    own = variance
    for i in range(len(cross)):
        own += (weights[i] * cross[i].conjugate()).real
        covariance[slot, i], covariance[i, slot] = cross[i], cross[i].conjugate()
    covariance[slot, slot], weights[slot] = own, -1
    for i in range(len(cross)):
        factor = weights[i].conjugate() * (1 / variance)
        for j in range(len(cross)):
            precision[i, j] += factor * weights[j]


@kernel
def _remove(precision: np.ndarray, slot: int) -> None:
    """Turn K⁻¹ into the inverse of K without a row and a column."""
    for i in range(len(precision)):
        if i != slot:
            factor = precision[i, slot] * (1 / precision[slot, slot].real)
            for j in range(len(precision)):
                precision[i, j] -= factor * precision[slot, j]
    for i in range(len(precision)):
        precision[i, slot] = precision[slot, i] = 0
