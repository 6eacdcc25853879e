"""Corrects the phases, ramps and gains of the estimates held, in the light of a new one.

Matching an estimate to a guess also takes out a little of the channel's own motion. Left so, those
errors feed back through the next guesses and grow. The likeliest corrections minimize zᴴK⁻¹z over
the whole window z. They did so before the new estimate came, so only its own term |Σ w z|² / σ² has
a gradient, and the expected curvature is Re(K⁻¹ ∘ Kᵀ). One Newton step is taken.
"""

import numpy as np

from gr_ceus.numerics.jit import kernel, leaf, sample_kernel
from gr_ceus.station.prediction.alignment import Aligner
from gr_ceus.station.prediction.spectrum import Spectrum
from gr_ceus.station.prediction.window import Window

_DEPTH = 16  # older estimates have settled
_FEW_ENTRIES = 8  # their own products are cheap, and can be far from the expected ones
_LARGEST_STEP = 0.3  # in radians or nepers: the step is linear, and holds no further


def smooth(window: Window, slot: int, spectrum: Spectrum, aligner: Aligner) -> None:
    """`slot` holds the estimate that `aligner` has just matched, and `spectrum` has taken in."""
    slots, n_parts = window.order[-_DEPTH:], len(aligner.shares)
    rows = window.rows.reshape(len(window.rows), n_parts, -1)
    covariance, precision = spectrum.covariance, spectrum.precision
    if rows[0].size <= _FEW_ENTRIES:
        covariance = window.gram()
    steps = np.empty((3, n_parts, len(slots)))  # of the phase, the ramp and the log gain
    misses = aligner.misses.reshape(2, n_parts, -1)
    _descend(rows, slots, misses, precision[slot], aligner.shares, steps)
    _solve(covariance, precision, slots, 0.0, steps[:2])
    if aligner.gain_stiffness:
        # The new gain fits the guess already. What pulls on it is that gains are near 1.
        steps[2][:, slots == slot] = -aligner.gain_stiffness * aligner.log_gain
        _solve(covariance, precision, slots, aligner.gain_stiffness, steps[2:])
    else:
        steps[2] = 0
    _turn(rows, slots, aligner.tilt, steps)


@kernel
def _descend(
    rows: np.ndarray,
    slots: np.ndarray,
    misses: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Set `steps` to minus the gradient, for each part of the band that turns by itself."""
    for part in range(len(shares)):
        for i in range(len(slots)):
            row = rows[slots[i], part]
            weight = weights[slots[i]] * (1 / (shares[part] * len(row)))
            pull = weight * np.vdot(misses[0, part], row)
            steps[0, part, i], steps[2, part, i] = pull.imag, -pull.real
            steps[1, part, i] = (weight * np.vdot(misses[1, part], row)).imag


@kernel
def _solve(
    covariance: np.ndarray,
    precision: np.ndarray,
    slots: np.ndarray,
    ridge: float,
    steps: np.ndarray,
) -> None:
    """Divide `steps` by the curvature plus `ridge`, by Gaussian elimination."""
    n = len(slots)
    matrix = np.empty((n, n))
    for i in range(n):
        for j in range(i, n):
            matrix[i, j] = (precision[slots[i], slots[j]] * covariance[slots[j], slots[i]]).real
        matrix[i, i] = matrix[i, i] * (1 + 1e-6) + ridge
    for i in range(n):
        for j in range(i + 1, n):
            matrix[j, i] = matrix[i, j] / matrix[i, i]
            for m in range(j, n):
                matrix[j, m] -= matrix[j, i] * matrix[i, m]
    for kind in range(steps.shape[0]):
        for part in range(steps.shape[1]):
            step = steps[kind, part]
            for i in range(n):
                for j in range(i):
                    step[i] -= matrix[i, j] * step[j]
            for i in range(n - 1, -1, -1):
                for j in range(i + 1, n):
                    step[i] -= matrix[i, j] * step[j]
                step[i] /= matrix[i, i]


@sample_kernel
def _turn(rows: np.ndarray, slots: np.ndarray, tilt: np.ndarray, steps: np.ndarray) -> None:
    one, half = np.float32(1), np.float32(0.5)
    for part in range(rows.shape[1]):
        for i in range(len(slots)):
            phase, slope = _limited(steps[0, part, i]), _limited(steps[1, part, i])
            gain, row = one + _limited(steps[2, part, i]), rows[slots[i], part]
            for m in range(len(row)):
                tangent = (phase + slope * tilt[m]) * half  # of half the angle, near enough
                size = gain / (one + tangent * tangent)
                row[m] *= complex((one - tangent * tangent) * size, (tangent + tangent) * size)


@leaf
def _limited(step: float) -> np.float32:
    return np.float32(min(max(step, -_LARGEST_STEP), _LARGEST_STEP))
