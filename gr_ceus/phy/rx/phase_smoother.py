"""Follows a phase whose rate wanders, as an oscillator's does when its supply has ripple.

A Kalman filter goes forwards with the phase and its rate, which takes a random step of variance q
in each symbol. A pass backwards then gives each symbol the benefit of the later ones (Rauch, Tung
and Striebel, 1965). Of several q, it takes the one under which the pilots are likeliest.
"""

import cmath
import math

import numpy as np

from gr_ceus.numerics.jit import routine

_AGILITIES = (1e-7, 2e-6, 3e-5, 4e-4)  # q, in squared radians for each symbol
_ANY_PHASE, _ANY_RATE = 3.0, 0.01  # variances
_PHASE, _PHASE_VAR, _COVARIANCE, _SURPRISE, _PHASE_GAIN, _RATE_GAIN = range(6)


@routine
def _filter(
    angles: np.ndarray, weights: np.ndarray, jumps: np.ndarray, q: float, steps: np.ndarray
) -> float:
    """Fill `steps` with each symbol's forecast and its surprise. Returns −2 log likelihood."""
    phase, rate, phase_var, covariance, rate_var = 0.0, 0.0, _ANY_PHASE, 0.0, _ANY_RATE
    squares, logs = 1e-30, 0.0
    for i, angle in enumerate(angles):
        phase_var += _ANY_PHASE * jumps[i]
        miss = (angle - phase + math.pi) % (2 * math.pi) - math.pi
        miss_var = phase_var + 0.5 / weights[i]
        phase_gain, rate_gain = phase_var / miss_var, covariance / miss_var
        steps[i] = phase, phase_var, covariance, miss / miss_var, phase_gain, rate_gain
        squares, logs = squares + miss * miss / miss_var, logs + math.log(miss_var)
        phase, rate = phase + phase_gain * miss, rate + rate_gain * miss
        rate_var -= rate_gain * covariance
        phase_var, covariance = (1 - phase_gain) * phase_var, (1 - phase_gain) * covariance
        phase, phase_var = phase + rate, phase_var + 2 * covariance + rate_var
        covariance, rate_var = covariance + rate_var, rate_var + q
    return len(angles) * math.log(squares) + logs  # at the likeliest level of the noise


@routine
def smoothed_phases(products: np.ndarray, weights: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The phase behind each of `products`, whose SINRs are `weights`. It is free at the `jumps`."""
    phases, steps = np.empty(len(products)), np.empty((len(products), 6))
    for i, product in enumerate(products):
        phases[i] = cmath.phase(product)
    least, best = math.inf, 0.0
    for q in _AGILITIES:
        misfit = _filter(phases, weights, jumps, q, steps)
        if misfit < least:
            least, best = misfit, q
    _filter(phases, weights, jumps, best, steps)
    by_phase = by_rate = 0.0  # what the later symbols say of each
    for i in range(len(phases) - 1, -1, -1):
        step, by_rate = steps[i], by_rate + by_phase
        by_phase += step[_SURPRISE] - step[_PHASE_GAIN] * by_phase - step[_RATE_GAIN] * by_rate
        phases[i] = step[_PHASE] + step[_PHASE_VAR] * by_phase + step[_COVARIANCE] * by_rate
    return phases
