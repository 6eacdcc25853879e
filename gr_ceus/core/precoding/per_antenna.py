"""A limit of P/M on each antenna, through the Lagrange dual (R. Zhang, 2010).

For antenna prices λ with mean one, the limit Σ λ_m p_m ≤ P is a total power limit on the channel
H Λ^(-1/2). Its optimum bounds the answer from above, and meets it at the right prices. So any
total-power scheme serves as the inner solver. The result is optimal for `bd` and `zf`.
"""

import numpy as np

from gr_ceus.core.plan import achieved_sinr
from gr_ceus.core.schemes import Beams, Scheme
from gr_ceus.numerics.batched import squared

_MAX_STEPS = 200
_GAP = 1e-4  # of the bound


def limit_each_antenna(
    scheme: Scheme, h: np.ndarray, users: np.ndarray, power: float, weights: np.ndarray
) -> Beams:
    h, weights, users = h[users], weights[users], np.arange(len(users))
    n_subcarriers, n_rx, n_tx = h.shape[1:]
    slot_weights = np.repeat(weights, n_rx)
    best_beams = np.zeros((n_subcarriers, len(slot_weights), n_tx), complex)
    best_combiners = np.zeros((n_subcarriers, len(slot_weights), n_rx), complex)
    best_rate, bound = np.full(n_subcarriers, -1.0), np.full(n_subcarriers, np.inf)
    prices, excess = np.ones((n_subcarriers, n_tx)), np.ones((n_subcarriers, n_tx))
    stride = np.full(n_subcarriers, 0.5)
    open_ = np.arange(n_subcarriers)
    for _ in range(_MAX_STEPS):
        trial = np.maximum(prices[open_] * excess[open_] ** stride[open_, None], 1e-6)
        trial /= trial.mean(axis=1, keepdims=True)
        channels, unpriced = np.ascontiguousarray(h[:, open_]), trial[:, None] ** -0.5
        beams, combiners = scheme(channels * unpriced, users, power, weights)
        beams = beams * unpriced
        load = squared(beams).sum(axis=1) * (n_tx / power)
        feasible = beams / np.sqrt(load.max(axis=1).clip(1e-100))[:, None, None]
        dual, primal = (
            np.log1p(achieved_sinr(channels, users, b, combiners)) @ slot_weights
            for b in (beams, feasible)
        )

        better = primal > best_rate[open_]
        won = open_[better]
        best_beams[won], best_combiners[won] = feasible[better], combiners[better]
        best_rate[won] = primal[better]

        # Overloaded antennas get dearer. A step that fails to lower the bound is retried shorter.
        lower = dual <= bound[open_]
        moved = open_[lower]
        prices[moved], excess[moved], bound[moved] = (
            trial[lower],
            load[lower].clip(0.1, 10),
            dual[lower],
        )
        stride[open_] = np.where(lower, np.minimum(stride[open_] * 1.3, 16), stride[open_] * 0.4)
        open_ = np.flatnonzero((best_rate < bound * (1 - _GAP)) & (stride > 1e-3))
        if not len(open_):
            break
    return best_beams, best_combiners
