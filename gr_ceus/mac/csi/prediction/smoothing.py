"""Corrects the phases, ramps and gains of the estimates held, in the light of a new one.

Matching an estimate to a guess also takes out a little of the channel's own motion. Left so, those
errors feed back through the next guesses and grow. The likeliest corrections minimize zᴴK⁻¹z over
the whole window z. They did so before the new estimate came, so only its own term |Σ w z|² / σ² has
a gradient, and the expected curvature is Re(K⁻¹ ∘ Kᵀ). One Newton step is taken.
"""

import numpy as np

from gr_ceus.mac.csi.prediction.alignment import Match
from gr_ceus.mac.csi.prediction.spectrum import Spectrum
from gr_ceus.mac.csi.prediction.window import Window, gram_of
from gr_ceus.numerics.jit import leaf, routine, sample_kernel
from gr_ceus.numerics.products import dot

_DEPTH = 16  # older estimates have settled
_FEW_ENTRIES = 8  # their own products are cheap, and can be far from the expected ones
_LARGEST_STEP = 0.3  # in radians or nepers: the step is linear, and holds no further


@routine
def smooth(
    window: Window, rows: np.ndarray, slot: int, spectrum: Spectrum, found: Match, stiffness: float
) -> None:
    """`slot` holds the estimate that has just been matched, and that `spectrum` has taken in."""
    slots, n_parts = window.order[max(window.count - _DEPTH, 0) : window.count], len(found.shares)
    covariance, precision = spectrum.covariance[:], spectrum.precision[:]
    if len(found.tilt) <= _FEW_ENTRIES:
        covariance = gram_of(rows, window.count, len(found.tilt))
    steps = np.empty((3, n_parts, len(slots)))  # of the phase, the ramp and the log gain
    _descend(rows, slots, found, precision[slot], steps)
    for part in range(n_parts):
        for i in range(len(slots)):
            # The new gain fits the guess already. What pulls on it is that gains are near 1.
            if slots[i] == slot or not stiffness:
                steps[2, part, i] = -stiffness * found.log_gain
    _solve(covariance, precision, slots, 0.0, steps[:2])
    if stiffness:
        _solve(covariance, precision, slots, stiffness, steps[2:])
    _turn(rows, slots, found.tilt, steps)


@routine
def _descend(
    rows: np.ndarray, slots: np.ndarray, found: Match, weights: np.ndarray, steps: np.ndarray
) -> None:
    """Set `steps` to minus the gradient, for each part of the band that turns by itself."""
    size = len(found.tilt) // len(found.shares)
    for part in range(len(found.shares)):
        first, last = part * size, (part + 1) * size
        misses, tilted = found.misses[0, first:last], found.misses[1, first:last]
        for i in range(len(slots)):
            row = rows[slots[i], first:last]
            weight = weights[slots[i]] * (1 / (found.shares[part] * size))
            pull = weight * dot(misses, row)
            steps[0, part, i], steps[2, part, i] = pull.imag, -pull.real
            steps[1, part, i] = (weight * dot(tilted, row)).imag


@routine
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
    length = len(tilt) // steps.shape[1]
    for part in range(steps.shape[1]):
        for i in range(len(slots)):
            phase, slope = _limited(steps[0, part, i]), _limited(steps[1, part, i])
            gain, row = one + _limited(steps[2, part, i]), rows[slots[i], part * length :]
            for m in range(length):
                tangent = (phase + slope * tilt[m]) * half  # of half the angle, near enough
                size = gain / (one + tangent * tangent)
                row[m] *= complex((one - tangent * tangent) * size, (tangent + tangent) * size)


@leaf
def _limited(step: float) -> np.float32:
    return np.float32(min(max(step, -_LARGEST_STEP), _LARGEST_STEP))
