"""A limit of P/M on each antenna, through the Lagrange dual (R. Zhang, 2010).

For antenna prices λ with mean one, the limit Σ λ_m p_m ≤ P is a total power limit on the channel
H Λ^(-1/2). Its optimum bounds the answer from above, and meets it at the right prices. So any
total-power scheme serves as the inner solver. The result is optimal for `bd` and `zf`.

Damped Newton steps find the prices. On the priced channel, let Q be the transmit covariance, Π_k
the projector onto user k's beams, μ_k its water level, and Π the projector onto the directions that
no user hears. Raising λ_n by a small share s then lowers antenna m's load by s times

    K_mn = Σ_k μ_k |Π_k,mn|² + 2 Re(Q_mn conj(Π_mn))
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gr_ceus.core.plan import received_powers
from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.precoding.coordinated import coordinated_bd
from gr_ceus.core.precoding.linear import LinearPrecoder
from gr_ceus.core.schemes import Beams, Scheme, regularized_zero_forcing, successive_zero_forcing
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import kernel, leaf

_MAX_STEPS = 200
_GAP = 1e-4  # of the bound


class _Search(NamedTuple):
    """Its state on each subcarrier."""

    trial: np.ndarray  # (subcarrier, tx): the prices being tried
    prices: np.ndarray  # (subcarrier, tx): those that gave the lowest bound
    excess: np.ndarray  # (subcarrier, tx): load less budget at those prices, over P/M
    bound: np.ndarray
    damping: np.ndarray
    rate: np.ndarray  # of the best beams within the limit, which follow
    beams: np.ndarray
    combiners: np.ndarray


@kernel
def _curvature(
    priced: np.ndarray, beams: np.ndarray, received: np.ndarray, group: int, ridge: float
) -> np.ndarray:
    """The lower triangle of K as (subcarrier, tx, tx), where `group` beams share each Π_k."""
    n_subcarriers, slots, n_tx = beams.shape
    n_rx = priced.shape[2]
    curvature = np.empty((n_subcarriers, n_tx, n_tx))
    basis, unmix = np.empty((slots, n_tx), np.complex128), np.empty((slots, slots), np.complex128)
    root_level = np.empty(slots)  # √μ over the beam's power
    for f in range(n_subcarriers):
        for slot in range(slots):
            linalg.copy_row(basis, slot, priced[slot // n_rx, f, slot % n_rx])
            power, floor = (
                linalg.energy(beams[f], slot),
                received[1, f, slot] / received[0, f, slot],
            )
            root_level[slot] = math.sqrt((1 + min(floor, 1e6)) / power) if power > 0 else 0.0
        linalg.whiten(basis, slots, ridge, unmix)
        for m in range(n_tx):
            for n in range(m + 1):
                own, covariance, unheard = 0.0, 0j, (m == n) + 0j
                for first in range(0, slots, group):
                    projector = 0j
                    for slot in range(first, first + group):
                        product = beams[f, slot, m] * beams[f, slot, n].conjugate()
                        covariance += product
                        projector += product * root_level[slot]
                        unheard -= basis[slot, m] * basis[slot, n].conjugate()
                    own += linalg.abs2(projector)
                curvature[f, m, n] = own + 2 * (covariance * unheard).real
    return curvature


@leaf
def _judge(
    search: _Search,
    f: int,
    beams: np.ndarray,
    combiners: np.ndarray,
    signal: np.ndarray,
    noise: np.ndarray,
    weights: np.ndarray,
    budget: float,
    load: np.ndarray,
) -> bool:
    """Keep what is better in one subcarrier's trial, and say whether to search on."""
    slots, n_tx = beams.shape
    worst = 1e-100
    for m in range(n_tx):
        load[m] = 0
        for slot in range(slots):
            load[m] += linalg.abs2(beams[slot, m]) / budget
        worst = max(worst, load[m] / search.trial[f, m])
    bound = rate = 0.0
    for slot in range(slots):
        bound += weights[slot] * math.log1p(signal[slot] / noise[slot])
        rate += weights[slot] * math.log1p(signal[slot] / (noise[slot] - 1 + worst))
    if rate > search.rate[f]:
        search.rate[f] = rate
        for m in range(n_tx):
            shrink = 1 / math.sqrt(worst * search.trial[f, m])
            for slot in range(slots):
                search.beams[f, slot, m] = beams[slot, m] * shrink
        for slot in range(slots):
            linalg.copy_row(search.combiners[f], slot, combiners[slot])
    if bound <= search.bound[f]:
        search.bound[f], search.damping[f] = bound, max(search.damping[f] * 0.3, 1e-4)
        for m in range(n_tx):
            search.prices[f, m] = search.trial[f, m]
            search.excess[f, m] = load[m] - search.trial[f, m]
    else:  # try again from the same prices, with a shorter step
        search.damping[f] = max(search.damping[f] * 5, 0.1)
    return search.rate[f] < search.bound[f] * (1 - _GAP) and search.damping[f] < 1e3


@leaf
def _solve(matrix: np.ndarray, x: np.ndarray) -> None:
    """x ← matrix⁻¹ x, from the lower triangle of a positive definite matrix, which is used up."""
    for m in range(len(x)):
        for i in range(m + 1, len(x)):
            factor = matrix[i, m] / matrix[m, m]
            x[i] -= factor * x[m]
            for j in range(m + 1, i + 1):
                matrix[i, j] -= factor * matrix[j, m]
    for m in range(len(x) - 1, -1, -1):
        for i in range(m + 1, len(x)):
            x[m] -= matrix[i, m] * x[i]
        x[m] /= matrix[m, m]


@leaf
def _reprice(
    search: _Search, f: int, curvature: np.ndarray, budget: float, step: np.ndarray
) -> None:
    """Set the next trial: overloaded antennas get dearer."""
    prices, excess, trial = search.prices[f], search.excess[f], search.trial[f]
    for m in range(len(step)):
        # The second term lets an antenna with power to spare approach a price of zero.
        curvature[m, m] += budget * (search.damping[f] * prices[m] + max(-excess[m], 0.0))
        step[m] = budget * excess[m]
    _solve(curvature, step)
    total = 0.0
    for m in range(len(step)):
        trial[m] = max(prices[m] * (min(1 + step[m], 10.0) if step[m] > -0.9 else 0.1), 1e-6)
        total += trial[m]
    for m in range(len(step)):
        trial[m] *= len(step) / total


@kernel
def _advance(
    search: _Search,
    open_: np.ndarray,
    beams: np.ndarray,
    combiners: np.ndarray,
    received: np.ndarray,
    curvature: np.ndarray,
    weights: np.ndarray,
    budget: float,
) -> np.ndarray:
    """One step on each open subcarrier. Returns those that stay open."""
    count, scratch = 0, np.empty(beams.shape[2])
    for i, f in enumerate(open_):
        signal, noise = received[0, i], received[1, i]
        if _judge(search, f, beams[i], combiners[i], signal, noise, weights, budget, scratch):
            _reprice(search, f, curvature[i], budget, scratch)
            open_[count] = f
            count += 1
    return open_[:count]


def limit_each_antenna(
    scheme: Scheme, h: np.ndarray, users: np.ndarray, power: float, weights: np.ndarray
) -> Beams:
    if scheme is coordinated_bd:  # the combiners are turned once, and not for each price
        finish = partial(limit_each_antenna, block_diagonalize)
        return coordinated_bd(h, users, power, weights, finish)
    if isinstance(scheme, LinearPrecoder):
        return scheme(h, users, power, weights, limits_each_antenna=True)
    h, weights, users = h[users], weights[users], np.arange(len(users))
    n_subcarriers, n_rx, n_tx = h.shape[1:]
    slot_weights = np.repeat(weights, n_rx)
    slots = len(slot_weights)
    group = n_rx if scheme in (block_diagonalize, successive_zero_forcing) else 1
    # Π takes in the directions that users barely hear, as beams can turn into those too.
    ridge = slots / power * (1.0 if scheme is regularized_zero_forcing else 0.1)
    search = _Search(
        trial=np.ones((n_subcarriers, n_tx)),
        prices=np.ones((n_subcarriers, n_tx)),
        excess=np.zeros((n_subcarriers, n_tx)),
        bound=np.full(n_subcarriers, np.inf),
        damping=np.full(n_subcarriers, 0.02),
        rate=np.full(n_subcarriers, -1.0),
        beams=np.zeros((n_subcarriers, slots, n_tx), complex),
        combiners=np.zeros((n_subcarriers, slots, n_rx), complex),
    )
    open_ = np.arange(n_subcarriers)
    for _ in range(_MAX_STEPS):
        priced = h.take(open_, axis=1)
        priced *= 1 / np.sqrt(search.trial[open_, None])
        beams, combiners = scheme(priced, users, power, weights)
        received = received_powers(priced, users, beams, combiners)
        curvature = _curvature(priced, beams, received, group, ridge)
        open_ = _advance(
            search, open_, beams, combiners, received, curvature, slot_weights, power / n_tx
        )
        if not len(open_):
            break
    return search.beams, search.combiners
