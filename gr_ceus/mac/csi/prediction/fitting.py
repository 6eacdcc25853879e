"""Fits a spectrum's powers and noise to the window, by maximum likelihood."""

import math

import numpy as np

from gr_ceus.mac.csi.prediction.spectrum import EDGES, FIRST_GUESS, N_LINES, Spectrum, set_phasors
from gr_ceus.mac.csi.prediction.window import SLOTS, Window, usual_gap
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.products import add_row, adjoint, product

# Shares of the estimates' power. Noise above the largest could as well be a fast channel.
_LEAST_NOISE, _MOST_NOISE = 1e-5, 0.25
_LEAST_LINE = 1e-5  # of the noise: the fit multiplies, so a line at zero could not come back
_LINE_COST = 1.05  # a line must beat chance, or lines would take the place of the noise


@routine
def improve(spectrum: Spectrum, window: Window, gram: np.ndarray) -> None:
    """One round, given the window's Gram matrix G. It leaves K out of date.

    The power of a line with phasors a is multiplied by aᴴK⁻¹GK⁻¹a / aᴴK⁻¹a, which is what the line
    is seen to explain over what it should. The noise is treated alike.
    """
    n = window.count
    precision, phasors = spectrum.precision[:n], spectrum.phasors[:n]
    squared = product(precision, precision)
    power, stated, seen, due = 0.0, math.inf, 0.0, 0.0
    for i in range(n):
        power, stated = power + gram[i, i].real / n, min(stated, window.stated[i])
        seen, due = seen + linalg.inner(gram, i, squared, i).real, due + precision[i, i].real
    noise = min(spectrum.noise * seen / due, _MOST_NOISE * power)
    spectrum.noise = max(noise, _LEAST_NOISE * power + 0.01 * stated)
    filters = product(precision, phasors)
    heard = product(gram[:n], filters)
    for line in range(N_LINES):
        seen = due = 0.0
        for i in range(n):
            seen += (heard[i, line] * filters[i, line].conjugate()).real
            due += (phasors[i, line] * filters[i, line].conjugate()).real
        fitted = spectrum.powers[line] * seen / (_LINE_COST * due)
        spectrum.powers[line] = max(fitted, _LEAST_LINE * (spectrum.noise + stated))


@routine
def follow_period(spectrum: Spectrum, window: Window) -> bool:
    """Stretch the lines to the sounding period, which missing estimates can seem to double.

    Returns whether it did, which leaves K out of date.
    """
    period = usual_gap(window)
    if not period or 0.7 < period / spectrum.period < 2.5:
        return False
    stretch, powers = spectrum.period / period, np.empty(N_LINES)
    for new in range(N_LINES):
        powers[new] = spectrum.noise * FIRST_GUESS[new]
        for old in range(N_LINES):
            low, high = EDGES[old], EDGES[old + 1]
            shared = min(EDGES[new + 1] * stretch, high) - max(EDGES[new] * stretch, low)
            powers[new] += spectrum.powers[old] * max(shared, 0.0) / (high - low)
    for line in range(N_LINES):
        spectrum.powers[line] = powers[line]
    spectrum.period = period
    for slot in range(window.count):
        set_phasors(window.times[slot] / period, spectrum.phasors[slot])
    return True


@routine
def refresh(spectrum: Spectrum, window: Window, root: np.ndarray, whitener: np.ndarray) -> None:
    """Work out K and K⁻¹ anew. `root` and `whitener` start as zeros, or from an earlier call."""
    weighted, n = adjoint(spectrum.phasors[:]), window.count
    for line in range(N_LINES):
        linalg.scale(weighted, line, spectrum.powers[line])
    covariance = product(spectrum.phasors[:n], weighted)
    for slot in range(n):
        covariance[slot, slot] += window.stated[slot] + spectrum.noise
    _factor(covariance, window, root, whitener)
    precision = product(adjoint(whitener)[:n], whitener[:n])
    for i in range(n):
        for j in range(SLOTS):
            spectrum.covariance[i, j], spectrum.precision[i, j] = covariance[i, j], precision[i, j]


@leaf
def _factor(covariance: np.ndarray, window: Window, root: np.ndarray, whitener: np.ndarray) -> None:
    """K = LLᴴ in order of time. `root` is L, and `whitener` L⁻¹ with its columns by slot."""
    for i in range(window.count):
        linalg.set_unit_row(whitener, i, window.order[i])
        for j in range(i + 1):
            rest = covariance[window.order[i], window.order[j]]
            for k in range(j):
                rest -= root[i, k] * root[j, k].conjugate()
            if j < i:
                root[i, j] = rest * (1 / root[j, j].real)
                add_row(whitener[i], -root[i, j], whitener[j])
            else:
                root[i, i] = math.sqrt(rest.real)
        linalg.scale(whitener, i, 1 / root[i, i].real)
