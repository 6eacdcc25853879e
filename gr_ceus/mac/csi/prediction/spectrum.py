"""A user's Doppler spectrum, and the Wiener filter that follows from it.

Every entry of the channel is taken to be a sum of lines with the same powers p_f, so that

    E[x(t) conj x(u)] = Σ_f p_f exp(jω_f (t − u)),

and every estimate to be x plus noise. Estimates sit in the slots of a window, in any order and at
any times. With K their covariance and r their covariance with x(t), the best linear guess of x(t)
has the weights r K⁻¹.
"""

from typing import Any

import numpy as np

from gr_ceus.mac.csi.prediction.window import SLOTS
from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.linalg import phasor
from gr_ceus.numerics.products import add_row, dot

# In radians for each sounding period, and closest around zero, where slow users need them.
N_LINES = 80
_GRID = (np.arange(2 * N_LINES + 1) - N_LINES - 1) / N_LINES
_WARPED = np.pi * (_GRID + 3 * _GRID**3) / 4
EDGES, _LINES = _WARPED[::2].copy(), _WARPED[1::2].copy()
FIRST_GUESS = (1 + (_LINES / 0.1) ** 2) ** -2
FIRST_GUESS /= FIRST_GUESS.sum()
FIRST_NOISE = 1e-3

Spectrum = Any
SPECTRUM = np.dtype(
    [
        ("period", float),
        ("noise", float),  # what the estimates have beyond the noise that they state
        ("powers", float, N_LINES),
        ("phasors", complex, (SLOTS, N_LINES)),  # exp(jω_f t) of each slot
        ("covariance", complex, (SLOTS, SLOTS)),
        ("precision", complex, (SLOTS, SLOTS)),  # K⁻¹, with zeros for the empty slots
        # The rest are for the time last aimed at.
        ("phasor", complex, N_LINES),
        ("cross", complex, SLOTS),
        ("weights", complex, SLOTS),
    ],
    align=True,
)


@leaf
def set_phasors(periods: float, phasors: np.ndarray) -> None:
    for line in range(N_LINES):  # the upper half mirrors the lower
        is_lower = line <= N_LINES // 2
        phasors[line] = (
            phasor(_LINES[line] * periods) if is_lower else phasors[N_LINES - line].conjugate()
        )


@leaf
def total_power(spectrum: Spectrum) -> float:
    total = 0.0
    for line in range(N_LINES):
        total += spectrum.powers[line]
    return total


@routine
def aim(spectrum: Spectrum, time: float) -> float:
    """Set `weights` for the channel at `time`, and return the variance of their error."""
    cross, weights = spectrum.cross[:], spectrum.weights[:]
    set_phasors(time / spectrum.period, spectrum.phasor[:])
    terms = np.empty(N_LINES, np.complex128)
    for line in range(N_LINES):
        terms[line] = spectrum.powers[line] * spectrum.phasor[line]
    for slot in range(SLOTS):
        cross[slot] = dot(spectrum.phasors[slot], terms)
    for slot in range(SLOTS):
        weights[slot] = dot(spectrum.precision[slot], cross)
    return max(total_power(spectrum) - dot(cross, weights).real, 0.0)


@leaf
def error_of_slot(spectrum: Spectrum, slot: int) -> float:
    """The variance of the error of one estimate, taken as it is for the time aimed at."""
    own = spectrum.covariance[slot, slot].real
    return own + total_power(spectrum) - 2 * spectrum.cross[slot].real


@leaf
def fill(spectrum: Spectrum, slot: int, variance: float) -> None:
    """Add an estimate for the time aimed at, which differs by `variance` from the guess.

    K and K⁻¹ get a row and a column. This leaves −1 as the slot's own weight.
    """
    covariance, cross, weights = spectrum.covariance, spectrum.cross, spectrum.weights[:]
    for line in range(N_LINES):
        spectrum.phasors[slot, line] = spectrum.phasor[line]
    own = variance
    for i in range(SLOTS):
        own += (weights[i] * cross[i].conjugate()).real
        covariance[slot, i], covariance[i, slot] = cross[i], cross[i].conjugate()
    covariance[slot, slot], weights[slot] = own, -1
    for i in range(SLOTS):
        add_row(spectrum.precision[i], weights[i].conjugate() * (1 / variance), weights)


@leaf
def vacate(spectrum: Spectrum, slot: int) -> None:
    """Turn K⁻¹ into the inverse of K without a row and a column."""
    precision = spectrum.precision
    for i in range(SLOTS):
        if i != slot:
            factor = precision[i, slot] * (-1 / precision[slot, slot].real)
            add_row(precision[i], factor, precision[slot])
    for i in range(SLOTS):
        precision[i, slot] = precision[slot, i] = 0


@leaf
def vacate_all(spectrum: Spectrum) -> None:
    for i in range(SLOTS):
        for j in range(SLOTS):
            spectrum.precision[i, j] = 0


@leaf
def doubt(spectrum: Spectrum) -> None:
    """Mix in the first guess, so that fits are quick to find new lines."""
    total = total_power(spectrum)
    for line in range(N_LINES):
        spectrum.powers[line] = (spectrum.powers[line] + total * FIRST_GUESS[line]) / 2
