"""Coordinated block diagonalization: null only what each user's combiners will hear.

Plain block diagonalization spends one of the station's dimensions on every antenna of a served
user. Here a user takes one for each of its streams (Spencer, Swindlehurst and Haardt, 2004):

1. Each user gets one stream, on its strongest mode in the null space of those before it.
2. The combiners are turned to suit each other, in `turning.py`.
3. Users get further streams, while dimensions are left and the rate rises.
4. What the combiners leave of the channels is block-diagonalized.

Neighbouring subcarriers that are alike share their combiners. Step 4 is exact on each.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gr_ceus.core.coherence import evenly_spaced, for_combiners
from gr_ceus.core.precoding import turning
from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.precoding.turning import Tile
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import ZERO, kernel, leaf
from gr_ceus.numerics.lanes import WIDTH, log2, real, scatter, spread, total_of_first

LOOK_AHEAD = 1
"""Users whom a greedy rule tries after the rate has fallen. One who only takes over another's
second stream can lower it, and the next raise it again."""
# Of turns, over all users: to compare sets, and to precode. A third would add about 0.5 %.
_TRIAL_ROUNDS, _ROUNDS = np.int64(1), np.int64(2)
_RISE = 1 + 1e-6  # of the rate, beyond its rounding
_BITS_PER_NAT = 1 / np.log(2)
_ROUNDING = 1e-14  # of a user's energy


@kernel
def _turn_all(tile: Tile, owners: np.ndarray, n_old: int, weights: np.ndarray, rounds: Any) -> None:
    """Add the streams with these `owners`, but for the first `n_old`, and then turn every user."""
    n_new = len(owners) - n_old
    for step in range(n_new + rounds * len(weights)):
        is_new = step < n_new
        user = owners[n_old + step] if is_new else (step - n_new) % len(weights)
        turning.turn(tile, min(n_old + step + 1, len(owners)), user, is_new, weights[user])


@leaf
def _neediest(tile: Tile, size: int, weights: np.ndarray, power: float, n_lanes: int) -> int:
    """Who has most to gain by one more stream, from what lies outside all rows; or -1.

    The power that the stream takes from the others is set against it.
    """
    best, top, level = -1, 0.0, power * len(weights) / (size * weights.sum())
    for user, weight in enumerate(weights):
        spare = len(tile.free)
        for owner in tile.owners[:size]:
            spare -= owner == user
        if spare:
            turning.split(tile, size, user)
            left = spread(0.0)
            for a in range(len(tile.free)):
                left += real(tile.free[a, a])
            snr = left * tile.energies[user] * (level * weight)
            price = snr / (1.0 + snr) * _BITS_PER_NAT
            gain = weight * total_of_first(log2(1.0 + snr) - price, n_lanes)
            if gain > top:
                best, top = user, gain
    return best


@kernel
def share_out_streams(
    h: np.ndarray, users: np.ndarray, power: float, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each stream's place in `users`, and about R(S). One tile of subcarriers decides."""
    (_, n_subcarriers, n_rx, n_tx), size = h.shape, len(users)
    stride = -(-n_subcarriers // WIDTH) | 1  # odd, so that it misses no comb
    sample, weights = h[:, min(stride, n_subcarriers) // 2 :: stride], weights[users]
    tile, owners = turning.empty_tile(size, n_rx, n_tx), np.arange(max(size, n_tx))
    turning.load(tile, sample, users)
    n_kept, best = ZERO, -1.0
    while True:
        _turn_all(tile, owners[:size], n_kept, weights, _TRIAL_ROUNDS)
        rate = total_of_first(turning.rates(tile, size, power), sample.shape[1])
        if n_kept and not rate > best * _RISE:
            break
        n_kept, best = size, rate
        user = _neediest(tile, size, weights, power, sample.shape[1]) if size < n_tx else -1
        if user < 0:
            break
        owners[size], size = user, size + 1
    return owners[:n_kept], best / sample.shape[1]


@kernel
def tune(
    h: np.ndarray, users: np.ndarray, owners: np.ndarray, power: float, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Combiners (user, subcarrier, its stream, rx), zero for streams that it lacks, and R(S)."""
    _, n_subcarriers, n_rx, n_tx = h.shape
    tile, weights = turning.empty_tile(len(users), n_rx, n_tx), weights[users]
    counts, most, rate = np.zeros(len(users), np.int64), 1, 0.0
    for user in owners:
        counts[user] += 1
        most = max(most, counts[user])
    combiners = np.zeros((len(users), n_subcarriers, most, n_rx), np.complex128)
    for first in range(0, n_subcarriers, WIDTH):
        turning.load(tile, h[:, first::1], users)
        _turn_all(tile, owners, ZERO, weights, _ROUNDS)
        rate += total_of_first(turning.rates(tile, len(owners), power), n_subcarriers - first)
        for user, count in enumerate(counts):
            for stream in range(count):
                for a in range(n_rx):
                    scatter(tile.combiners[user, stream, a], combiners[user, first:, stream, a])
    return combiners, rate / n_subcarriers


@kernel
def _combined(h: np.ndarray, combiners: np.ndarray) -> np.ndarray:
    """`combiners` @ h, without the rows that are only rounding error."""
    rows = np.zeros((*combiners.shape[:3], h.shape[3]), np.complex128)
    for k in range(len(h)):
        for f in range(h.shape[1]):
            own = rows[k, f]
            for s in range(len(own)):
                for a in range(h.shape[2]):
                    linalg.add_multiple(own, s, combiners[k, f, s, a], h[k, f], a)
                if s and linalg.energy(own, s) < _ROUNDING * linalg.energy(own, ZERO):
                    linalg.scale(own, s, 0.0)
    return rows


@kernel
def _at_the_antennas(rotations: np.ndarray, combiners: np.ndarray) -> np.ndarray:
    """`rotations` (subcarrier, slot, stream) @ `combiners`, each slot with its user's."""
    n_subcarriers, slots, n_streams = rotations.shape
    result = np.zeros((n_subcarriers, slots, combiners.shape[3]), np.complex128)
    for f in range(n_subcarriers):
        for slot in range(slots):
            for s in range(n_streams):
                own = combiners[slot // n_streams, f]
                linalg.add_multiple(result[f], slot, rotations[f, slot, s], own, s)
            if not linalg.energy(result[f], slot) > 0.5:  # it carries nothing here
                linalg.set_unit_row(result[f], slot, ZERO)
    return result


def coordinated_rate(h: np.ndarray, users: np.ndarray, power: float, weights: np.ndarray) -> float:
    """R(S), as a mean over subcarriers."""
    return tune(h, users, share_out_streams(h, users, power, weights)[0], power, weights)[1]


def coordinated_bd(
    h: np.ndarray,
    users: np.ndarray,
    power: float,
    weights: np.ndarray,
    finish: Callable[..., tuple[np.ndarray, np.ndarray]] = block_diagonalize,
) -> tuple[np.ndarray, np.ndarray]:
    """Beams and combiners, with as many slots for each user as any has streams.

    `finish` does step 4, and so may hold another limit on the power.
    """
    if h.shape[2] == 1 or len(users) == 1:  # there is nothing to coordinate
        return finish(h, users, power, weights)
    h, weights, users = h.take(users, axis=0), weights[users], np.arange(len(users))
    owners, _ = share_out_streams(h, users, power, weights)
    combiners, _ = tune(for_combiners(h), users, owners, power, weights)
    combiners = evenly_spaced(combiners, h.shape[1])
    beams, rotations = finish(_combined(h, combiners), users, power, weights)
    return beams, _at_the_antennas(rotations, combiners)
