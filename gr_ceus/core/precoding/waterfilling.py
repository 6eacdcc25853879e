"""Weighted water-filling: maximize Σ w log2(1 + p g) under Σ p = P, by p = max(0, w μ − 1/g)."""

import numpy as np

from gr_ceus.numerics import lanes
from gr_ceus.numerics.jit import kernel, leaf
from gr_ceus.numerics.lane_type import any_less, where_less


@leaf
def pour(gains: np.ndarray, weights: np.ndarray, power: float, powers: np.ndarray) -> None:
    """Fill `powers`, one for each stream."""
    lowest = np.inf
    for i in range(len(gains)):
        powers[i] = 1 / (gains[i] * weights[i])  # the level at which stream i turns on
        lowest = min(lowest, powers[i])
    # Levels count from the lowest floor: at low SNR, μ − 1/g would cancel to nothing.
    level = np.inf
    while True:
        volume, width = power, 0.0
        for i in range(len(gains)):
            if powers[i] - lowest < level:
                volume += weights[i] * (powers[i] - lowest)
                width += weights[i]
        if not volume / width < level:
            break
        level = volume / width
    for i in range(len(gains)):
        depth = level - (powers[i] - lowest)
        powers[i] = weights[i] * depth if depth > 0 else 0.0


@kernel
def waterfill(gains: np.ndarray, weights: np.ndarray, power: float) -> np.ndarray:
    """Powers for `gains` (subcarrier, stream), spending `power` on each subcarrier."""
    powers = np.empty(gains.shape)
    for f in range(len(gains)):
        pour(gains[f], weights, power, powers[f])
    return powers


@leaf
def lane_rates(floors: np.ndarray, weights: np.ndarray, power: float) -> np.ndarray:
    """The weighted sum rate of a tile of sets, from 1/g (user, stream) and weights (user,)."""
    n_users, n_streams = floors.shape
    level = lanes.spread(np.inf)
    while True:
        volume, width = lanes.spread(power), lanes.spread(0.0)
        for k in range(n_users):
            surface = level * weights[k]
            for s in range(n_streams):
                volume += where_less(floors[k, s], surface, floors[k, s], 0.0)
                width += where_less(floors[k, s], surface, weights[k], 0.0)
        lower = volume / width
        if not any_less(lower, level):
            break
        level = where_less(lower, level, lower, level)
    rate = lanes.spread(0.0)
    for k in range(n_users):
        surface = level * weights[k]
        growth = lanes.spread(1.0)
        for s in range(n_streams):
            growth *= where_less(floors[k, s], surface, surface / floors[k, s], 1.0)
        rate += weights[k] * lanes.log2(growth)
    return rate
