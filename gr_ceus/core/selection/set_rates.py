"""The block-diagonalization rate of a set with each candidate added, and searches built on it.

With no ridge, the eigenvalues of a user's block of A⁻¹ are the reciprocals of its gains.
"""

import numpy as np

from gr_ceus.core.precoding import bd
from gr_ceus.core.precoding.waterfilling import lane_rates
from gr_ceus.core.selection import bordering
from gr_ceus.core.selection.band import Band
from gr_ceus.core.selection.search import BestSets, beam_loop, exhaustive_loop, inlined
from gr_ceus.numerics import lanes
from gr_ceus.numerics.jit import kernel
from gr_ceus.numerics.lane_type import where_less
from gr_ceus.numerics.lanes import REALS, WIDTH, spread

# The Gram form squares the condition number, and its logarithms lose tiny rates. Sets beyond these
# limits take the rank-revealing route.
_MAX_CONDITION = 1e7
_MIN_RATE = 1e-3


@kernel
def bd_rates_after(band: Band, chosen: np.ndarray, first: int) -> np.ndarray:
    """R(S + t) for each user t ≥ first who has weight and is not in S; zero for the others."""
    h, size = band.h, len(chosen)
    state, modes = bordering.empty_bordering(band, size), bd.empty_modes(h, size + 1)
    floors, weights = np.empty((size + 1, h.shape[2]), REALS), np.empty(size + 1, REALS)
    rates, on_subcarrier = np.zeros(len(h)), np.empty(len(band.weights))
    trial, is_open = np.empty(size + 1, np.int64), np.empty(len(h), np.bool_)
    for user in range(len(h)):
        is_open[user] = band.weights[user] > 0
    for k, user in enumerate(chosen):
        trial[k], weights[k], is_open[user] = user, spread(band.weights[user]), False
    results, own_weights = lanes.as_tiles(on_subcarrier), lanes.as_tiles(band.weights)
    ridge = 0.0
    for f, peak in enumerate(band.peaks):
        independent = (size + 1) * h.shape[2] <= h.shape[3] and (
            bordering.factor_members(band, f, chosen, ridge, state) * _MAX_CONDITION > 1
        )
        for tile in range(first // WIDTH, len(results) if independent else 0):
            bordering.border(band, f, tile, ridge, state)
            weights[size] = own_weights[tile]
            trace = spread(0.0)
            for k in range(size + 1):
                bordering.eigenvalues(state.blocks, k, floors)
                for a in range(h.shape[2]):
                    trace += floors[k, a]
            rate = lane_rates(floors, weights, band.power)
            results[tile] = where_less(trace * peak, _MAX_CONDITION, rate, 0.0)
        for user in range(first, len(h)):
            if is_open[user]:
                if not (independent and on_subcarrier[user] > _MIN_RATE):
                    trial[size] = user
                    on_subcarrier[user] = bd.solve_subcarrier(
                        h, trial, band.first + f, band.power, band.weights, modes
                    )
                rates[user] += on_subcarrier[user] * (1 / h.shape[1])
    return rates


_beam = inlined(beam_loop(bd_rates_after))
_exhaustive = inlined(exhaustive_loop(bd_rates_after))


@kernel
def bd_beam(band: Band, max_size: int, width: int, group: int, max_groups: int) -> BestSets:
    return _beam(band, max_size, width, group, max_groups)


@kernel
def bd_exhaustive(band: Band, max_users: int) -> np.ndarray:
    return _exhaustive(band, max_users, len(band.h))
