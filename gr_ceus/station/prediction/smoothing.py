"""Corrects the phases, ramps and gains of all the estimates held, in the light of a new one.

Matching an estimate to a guess also takes out a little of the channel's own motion. Left so, those
errors feed back through the next guesses and grow. The likeliest corrections minimize zᴴK⁻¹z over
the whole window z. They did so before the new estimate came, so only its own term |Σ w z|² / σ² has
a gradient, and the expected curvature is Re(K⁻¹ ∘ Kᵀ). One Newton step is taken.
"""

import math

import numpy as np

from gr_ceus.numerics.jit import kernel, sample_kernel
from gr_ceus.station.prediction.alignment import Aligner
from gr_ceus.station.prediction.spectrum import Spectrum

_LARGEST_STEP = 0.3  # in radians or nepers: the step is linear, and holds no further


def smooth(
    window: np.ndarray,
    slot: int,
    miss: np.ndarray,
    *,
    spectrum: Spectrum,
    aligner: Aligner,
    gain_var: float,
) -> None:
    """Correct `window` (slot, pair, subcarrier), whose `slot` differs by `miss` from its guess.

    `gain_var` is the variance of the estimates' log gains, or 0 to leave them alone.
    """
    n_slots, n_pairs, n_subcarriers = window.shape
    pulls = np.zeros((n_slots, n_subcarriers), np.complex64)
    _project(window, miss, pulls)
    weights, precision = spectrum.weights, spectrum.precision
    pulls *= (weights * precision[slot, slot].real).astype(np.complex64)[:, None]
    curvature = (precision * spectrum.covariance.T).real
    powers = aligner.powers / (aligner.powers.sum() + 1e-30)
    if aligner.is_ramp:
        centred = aligner.numbers - powers @ aligner.numbers
        shapes = np.array([np.ones(n_subcarriers), centred / np.sqrt(powers @ centred**2 + 1e-9)])
        steps = pulls.imag @ shapes.T / miss.size
        _solve(curvature.copy(), 0.0, steps)
        angles = steps @ shapes
    else:
        angles = pulls.imag / (miss.size * np.maximum(powers, 0.5 / n_subcarriers))
        _solve(curvature.copy(), 0.0, angles)
    gains = np.zeros((n_slots, 1))
    if gain_var:
        gains[:, 0] = pulls.real.sum(axis=1, dtype=float) / miss.size
        # The new estimate's own noise is in `miss` too, and would always shrink it.
        gains[slot] += precision[slot, slot].real * np.vdot(miss, miss).real / miss.size
        independent = n_pairs * min(n_subcarriers, 4)
        _solve(curvature.copy(), 1 / (2 * gain_var * independent), gains)
    _turn(window, -angles, gains[:, 0])


@sample_kernel
def _project(window: np.ndarray, miss: np.ndarray, pulls: np.ndarray) -> None:
    for slot in range(window.shape[0]):
        for pair in range(window.shape[1]):
            for k in range(window.shape[2]):
                pulls[slot, k] += window[slot, pair, k] * miss[pair, k].conjugate()


@kernel
def _solve(matrix: np.ndarray, ridge: float, columns: np.ndarray) -> None:
    n, width = columns.shape
    for i in range(n):
        matrix[i, i] = matrix[i, i] * (1 + 1e-6) + ridge + 1e-9
    for i in range(n):
        for j in range(i + 1, n):
            factor = matrix[i, j] / matrix[i, i]
            for m in range(j, n):
                matrix[j, m] -= factor * matrix[i, m]
            for m in range(width):
                columns[j, m] -= factor * columns[i, m]
    for i in range(n - 1, -1, -1):
        for m in range(width):
            for j in range(i + 1, n):
                columns[i, m] -= matrix[i, j] * columns[j, m]
            columns[i, m] /= matrix[i, i]


@sample_kernel
def _turn(window: np.ndarray, angles: np.ndarray, gains: np.ndarray) -> None:
    factors = np.empty(window.shape[2], np.complex64)
    for slot in range(window.shape[0]):
        gain = math.exp(min(max(gains[slot], -_LARGEST_STEP), _LARGEST_STEP))
        for k in range(window.shape[2]):
            half = min(max(angles[slot, k], -_LARGEST_STEP), _LARGEST_STEP) / 2
            size = gain / (1 + half * half)
            factors[k] = complex((1 - half * half) * size, 2 * half * size)
        for pair in range(window.shape[1]):
            for k in range(window.shape[2]):
                window[slot, pair, k] *= factors[k]
