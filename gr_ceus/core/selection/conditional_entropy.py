"""Conditional-entropy user selection.

G. Gupta and A. K. Chaturvedi, "Conditional Entropy based User Selection for Multiuser MIMO
Systems", IEEE Communications Letters, 2013.

With J(S) = log2 det(I + (P/M) Σ_{k∈S} H_kᴴH_k), the sum conditional entropy of a set of users is

    H_SC(S) = Σ_{k∈S} [J(S) − J(S∖k)] = −Σ_{k∈S} log2 det((M/P) [A⁻¹]_kk),  A = (M/P) I + H_S H_Sᴴ

Starting from no users, take the user t that maximizes H_SC(S + t), until the sum rate stops rising
or ⌈M/N⌉ are chosen. Weights multiply each user's term.
"""

from typing import NamedTuple

import numpy as np

from gr_ceus.core.precoding.coordinated import LOOK_AHEAD, share_out_streams
from gr_ceus.core.selection import bordering
from gr_ceus.core.selection.band import Band, bd_rate, make_band
from gr_ceus.core.selection.search import greedy_loop, inlined
from gr_ceus.numerics import lanes
from gr_ceus.numerics.jit import ZERO, kernel, routine
from gr_ceus.numerics.linalg import SILENT


@kernel
def sum_conditional_entropy(band: Band, chosen: np.ndarray) -> np.ndarray:
    """H_SC(S + t) for every user t, summed over the band's subcarriers."""
    state = bordering.empty_bordering(band, len(chosen))
    entropies = np.zeros(len(band.weights))
    totals, weights = lanes.as_tiles(entropies), lanes.as_tiles(band.weights)
    for f, peak in enumerate(band.peaks):
        if peak <= SILENT:
            continue
        # Outside −60 to 120 dB of SNR, float64 could no longer tell the candidates apart.
        ridge = min(max(band.h.shape[3] / band.power, 1e-12 * peak), 1e6 * peak)
        bordering.factor_members(band, f, chosen, ridge, state)
        for tile in range(len(totals)):
            bordering.border(band, f, tile, ridge, state)
            for k in range(len(chosen) + 1):
                weight = lanes.spread(band.weights[chosen[k]]) if k < len(chosen) else weights[tile]
                totals[tile] -= weight * lanes.log2(bordering.determinant(state.blocks, k, ridge))
    return entropies


_greedy = inlined(greedy_loop(sum_conditional_entropy, bd_rate))


@kernel
def select_for_bd(h: np.ndarray, power: float, weights: np.ndarray, max_users: int) -> np.ndarray:
    """The whole selection in one compiled call, for block diagonalization on one thread."""
    return _greedy(make_band(h, power, weights, ZERO, h.shape[1]), max_users)


class _Modes(NamedTuple):
    """The entropy is that of each user's strongest eigenmode, and the rate that of all antennas."""

    strongest: Band
    all_antennas: np.ndarray
    weights: np.ndarray


@routine
def _entropy_of_modes(modes: _Modes, chosen: np.ndarray) -> np.ndarray:
    return sum_conditional_entropy(modes.strongest, chosen)


@routine
def _coordinated_rate(modes: _Modes, users: np.ndarray) -> float:
    return share_out_streams(modes.all_antennas, users, modes.strongest.power, modes.weights)[1]


_greedy_on_modes = inlined(greedy_loop(_entropy_of_modes, _coordinated_rate, LOOK_AHEAD))


@kernel
def select_for_coordinated_bd(
    h: np.ndarray, all_antennas: np.ndarray, power: float, weights: np.ndarray, max_users: int
) -> np.ndarray:
    """The same for coordinated block diagonalization, where `h` has the strongest eigenmodes."""
    band = make_band(h, power, weights, ZERO, h.shape[1])
    return _greedy_on_modes(_Modes(band, all_antennas, band.weights), max_users)
