"""How wrong a user's predictions have been: while its channel moved, and when it jumped."""

from typing import Any

import numpy as np

from gr_ceus.mac.csi.prediction.window import SLOTS, Window, mean_gap
from gr_ceus.numerics.jit import leaf
from gr_ceus.numerics.linalg import abs2

_TESTED = 16  # how many of the newest estimates the filter is tried on
_JUMPS_KEPT = 16
_NOISE_DOUBT = 0.1  # the share of the noise by which a measured error may be off

Backtest = Any
BACKTEST = np.dtype(
    [
        ("most_steps", np.int64),  # 0 before the first test
        ("ratios", float, SLOTS // 2),  # of errors made to errors expected, from one step ahead on
        ("noise", float),
        ("spacing", float),
    ],
    align=True,
)

Jumps = Any
JUMPS = np.dtype(
    [
        ("count", np.int64),
        ("last", float),
        ("lengths", float, _JUMPS_KEPT),  # of the stretch before each of the latest
        ("squared_sizes", float, _JUMPS_KEPT),
    ],
    align=True,
)
"""The times at which the channel became another, as in block fading."""


@leaf
def look_back(
    backtest: Backtest, window: Window, noise: float, root: np.ndarray, news: np.ndarray
) -> None:
    """Predict the newest estimates of a window from those before them, and measure the errors.

    With K = LLᴴ in order of time, the window is z = Lε, where each ε is what its estimate brought
    that was new. A guess from `steps` estimates earlier misses by the last `steps` terms of a row.
    `root` is L, and `news` the Gram matrix of ε.
    """
    n = window.count
    backtest.most_steps, backtest.spacing, backtest.noise = n // 2, mean_gap(window), noise
    for slot in range(n):
        backtest.noise += window.stated[slot] / n
    for steps in range(1, backtest.most_steps + 1):
        measured = expected = 0.0
        for i in range(max(n - _TESTED, steps), n):
            for j in range(i - steps + 1, i + 1):
                later = 0j
                for k in range(j + 1, i + 1):
                    later += news[j, k] * root[i, k].conjugate()
                measured += abs2(root[i, j]) * news[j, j].real + 2 * (root[i, j] * later).real
                expected += abs2(root[i, j])
        backtest.ratios[steps - 1] = max(measured / expected, 0.0)


@leaf
def corrected(backtest: Backtest, variance: float, horizon: float) -> float:
    """The spectrum's own `variance` for a horizon, brought into line with the errors made."""
    steps = horizon / backtest.spacing if backtest.spacing else horizon
    ratio = backtest.ratios[max(round(min(steps, backtest.most_steps)), 1) - 1]
    return variance * ratio + backtest.noise * max(ratio - 1 - _NOISE_DOUBT, 0.0)


@leaf
def note_jump(jumps: Jumps, time: float, squared_size: float) -> None:
    place = jumps.count % _JUMPS_KEPT
    jumps.lengths[place], jumps.squared_sizes[place] = time - jumps.last, squared_size
    jumps.count, jumps.last = jumps.count + 1, time


@leaf
def jump_risk(jumps: Jumps, now: float, until: float) -> float:
    """The squared error to expect from a jump, by the stretches that lasted as long as this."""
    lasted, total = 0, 0.0
    for place in range(min(jumps.count, _JUMPS_KEPT)):
        end = jumps.last + jumps.lengths[place]
        if end > now:
            lasted += 1
            total += jumps.squared_sizes[place] * (end <= until)
    return total / max(lasted, 1)
