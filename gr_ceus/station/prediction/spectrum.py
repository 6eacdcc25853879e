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

# In radians for each sounding period, and closest around zero, where slow users need them.
_GRID = np.linspace(-1, 1, 80, endpoint=False)
_LINES = np.pi * (_GRID + 3 * _GRID**3) / 4
_FIRST_GUESS = (1 + (_LINES / 0.1) ** 2) ** -2
_FIRST_GUESS /= _FIRST_GUESS.sum()

# Shares of the estimates' power. Noise above the largest could as well be a fast channel.
_LEAST_NOISE, _FIRST_NOISE, _MOST_NOISE = 1e-6, 1e-3, 0.25
_LEAST_LINE = 1e-5  # of the noise: the fit multiplies, so a line at zero could not come back
_LINE_COST = 1.05  # a line must beat chance, or lines would take the place of the noise


class Spectrum:
    def __init__(self, n_slots: int) -> None:
        self.period = 1.0
        self.powers = _FIRST_GUESS.copy()
        self.noise = _FIRST_NOISE
        """What the estimates have beyond the noise that they state."""
        self.covariance = np.zeros((n_slots, n_slots), complex)
        self.precision = np.zeros((n_slots, n_slots), complex)
        """K⁻¹, with zeros for the empty slots."""
        self._phasors = np.zeros((n_slots, len(_LINES)), complex)  # exp(jω_f t) of each slot
        # Of the time last asked for.
        self._phasor = np.zeros(len(_LINES), complex)
        self._cross = np.zeros(n_slots, complex)
        self.weights = np.zeros(n_slots, complex)

    def aim(self, time: float) -> float:
        """Set `weights` for the channel at `time`, and return the variance of their error."""
        _correlate(time / self.period, self.powers, self._phasors, self._phasor, self._cross)
        return _weigh(self.powers, self._cross, self.precision, self.weights)

    def error_of_slot(self, slot: int, stated: float) -> float:
        """The variance of the error of one estimate, taken as it is for the time aimed at."""
        return 2 * (self.powers.sum() - self._cross[slot].real) + stated + self.noise

    def fill(self, slot: int, variance: float) -> None:
        """Add an estimate for the time aimed at, which differs by `variance` from the guess."""
        self._phasors[slot] = self._phasor
        _border(self.covariance, self.precision, slot, self._cross, self.weights, variance)

    def vacate(self, slot: int) -> None:
        _remove(self.precision, slot)

    def vacate_all(self) -> None:
        self.precision[:] = 0

    def doubt(self, power: float) -> None:
        """Mix in the first guess, so that fits are quick to find new lines. Slots must be empty."""
        self.powers = (self.powers + power * _FIRST_GUESS) / 2

    def set_period(self, period: float, times: np.ndarray, stated: np.ndarray) -> None:
        """Scale the lines to another sounding period, given what the first slots hold."""
        self.period = period
        self._phasors[: len(times)] = np.exp(1j * np.outer(times / period, _LINES))
        self.doubt(self.powers.sum())
        self._invert(stated)

    def fit(self, gram: np.ndarray, stated: np.ndarray, rounds: int) -> None:
        """Fit to the first slots, given their mean products G and the noise that they state.

        Each round multiplies the power of a line with phasors a by aᴴK⁻¹GK⁻¹a / aᴴK⁻¹a, which is
        what the line is seen to explain over what it should. The noise is treated alike.
        """
        n = len(gram)
        phasors, power = self._phasors[:n], gram.trace().real / n
        precision = self.precision[:n, :n]
        least = _LEAST_NOISE * power + 0.01 * stated.min()
        for _ in range(rounds):
            filters = precision @ phasors
            seen = np.einsum("if,if->f", filters.conj(), gram @ filters).real
            due = np.einsum("if,if->f", phasors.conj(), filters).real
            noise = self.noise * np.vdot(precision, gram @ precision).real / precision.trace().real
            self.noise = max(min(noise, _MOST_NOISE * power), least)
            self.powers = np.maximum(
                self.powers * seen / (_LINE_COST * due), _LEAST_LINE * (self.noise + stated.min())
            )
            self._invert(stated)

    def _invert(self, stated: np.ndarray) -> None:
        n = len(stated)
        phasors = self._phasors[:n]
        covariance = (phasors * self.powers) @ phasors.conj().T + np.diag(stated + self.noise)
        root = lapack.ztrtri(lapack.zpotrf(covariance, lower=True)[0], lower=True)[0]
        self.covariance[:n, :n], self.precision[:n, :n] = covariance, root.conj().T @ root


@kernel
def _correlate(
    periods: float, powers: np.ndarray, phasors: np.ndarray, phasor: np.ndarray, cross: np.ndarray
) -> None:
    for slot in range(len(cross)):
        cross[slot] = 0
    for line in range(len(powers)):
        angle = _LINES[line] * periods
        phasor[line] = complex(math.cos(angle), math.sin(angle))
        term = powers[line] * phasor[line]
        for slot in range(len(cross)):
            cross[slot] += term * phasors[slot, line].conjugate()


@kernel
def _weigh(
    powers: np.ndarray, cross: np.ndarray, precision: np.ndarray, weights: np.ndarray
) -> float:
    variance = 0.0
    for power in powers:
        variance += power
    for i in range(len(cross)):
        weight = 0j
        for j in range(len(cross)):
            weight += cross[j] * precision[i, j].conjugate()
        weights[i] = weight
        variance -= (weight * cross[i].conjugate()).real
    return max(variance, 0.0)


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
