"""What an error in the channel estimates costs.

The true channel is H + E, and each entry of E has variance e. A receiver learns its true precoded
channel from the DMRS and combines by MMSE. So the error on its own beams is mostly harmless,
and carries signal where H is weak. Only the streams of other users leak, each with v = e·p.

Of n such streams, a receiver with d antennas to spare cancels d. What remains is v times a gamma
variable of shape n − d, whose geometric mean, the one that counts for a rate, is near n − d − ½.
With D = d + ½, the noise then rises by the factor ρ that solves

    ρ = 1 + n v / (1 + D v / ρ)

which is 1 + n v for a weak leak and (n − D) v for a strong one.
"""

import math
from dataclasses import replace

import numpy as np

from gr_ceus.core.precoding.coordinated import coordinated_bd
from gr_ceus.core.problem import Problem
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import kernel, leaf


@leaf
def noise_rise(leak: float, n_streams: float, freedom: float) -> float:
    """ρ, for the total `leak` n·v of `n_streams` n, and `freedom` D."""
    cancelled = freedom * leak / max(n_streams, 1.0)
    half = (1 + leak - cancelled) / 2
    root = math.sqrt(half * half + cancelled)
    return half + root if half > 0 else cancelled / (root - half)


@leaf
def _strength(h: np.ndarray, user: int) -> tuple[int, float]:
    """How many antennas a user has, and their mean ‖row‖² where it is not zero."""
    antennas, rows, total = 0, 0, 0.0
    for f in range(h.shape[1]):
        before = rows
        for a in range(h.shape[2]):
            energy = linalg.energy(h[user, f], a)
            rows += energy > linalg.SILENT
            total += energy
        antennas = max(antennas, rows - before)
    return antennas, total / rows if rows else np.inf


@kernel
def _discounted(
    h: np.ndarray, error_var: np.ndarray, users: np.ndarray, company: np.ndarray
) -> np.ndarray:
    """Channels that give, with no error, about the rates that h[users] gives with it.

    Each row of `company` is the power of the streams that leak into a user, then n, then D.
    """
    scaled = np.empty((len(users), *h.shape[1:]), np.complex128)
    for k, user in enumerate(users):
        rise = noise_rise(error_var[user] * company[k, 0], company[k, 1], company[k, 2])
        carried = math.hypot(1.0, error_var[user] / 2 / _strength(h, user)[1])  # by the error
        factor, target = math.sqrt(carried / rise), scaled[k].reshape(-1)
        for i, entry in enumerate(h[user].flat):
            target[i] = complex(entry.real * factor, entry.imag * factor)
    return scaled


def _streams_each(problem: Problem, n_users: int) -> float:
    n_rx, n_tx = problem.h.shape[2:]
    if problem.scheme is coordinated_bd:
        return min(n_rx, max(n_tx / max(n_users, 1), 1))
    return n_rx


def for_any_set(problem: Problem, size: int) -> Problem:
    """The problem of choosing up to `size` users, each discounted as one of that many."""
    assert problem.error_var is not None
    n_users, _, n_rx, n_tx = problem.h.shape
    company = np.empty((n_users, 3))
    own = _streams_each(problem, size)
    company[:] = problem.power * (1 - 1 / size), min(size * own, n_tx) - own, n_rx - own + 0.5
    h = _discounted(problem.h, problem.error_var, np.arange(n_users), company)
    return replace(problem, h=h, max_users=size)


@kernel
def _as_members(
    h: np.ndarray,
    error_var: np.ndarray,
    owners: np.ndarray,
    weights: np.ndarray,
    power: float,
    streams_each: float,
) -> np.ndarray:
    company = np.empty((len(owners), 3))
    for k, user in enumerate(owners):
        own, total = 0, 0.0
        for other in owners:
            own, total = own + (other == user), total + weights[other]
        company[k, 0] = power * max(1 - own * weights[user] / (total or 1.0), 0.0)
        company[k, 1] = (len(owners) - own) * streams_each
        company[k, 2] = h.shape[2] - own * streams_each + 0.5
    return _discounted(h, error_var, owners, company)


def for_set(problem: Problem, owners: np.ndarray, streams_each: float) -> Problem:
    """The problem of these owners alone, discounted for what they leak into each other.

    It takes the power to be shared as the weights are.
    """
    h, power, weights = problem.h, problem.power, problem.given_weights
    if problem.error_var is None:
        h = h.take(owners, axis=0)
    else:
        h = _as_members(h, problem.error_var, owners, weights, power, float(streams_each))
    return Problem(h, power, weights.take(owners), len(h), problem.scheme)


def for_users(problem: Problem, users: np.ndarray) -> Problem:
    """The same for whole users, with as many streams as the scheme is likely to give each."""
    return for_set(problem, users, _streams_each(problem, len(users)))


@kernel
def count_error(
    received: np.ndarray, h: np.ndarray, users: np.ndarray, beams: np.ndarray, error_var: np.ndarray
) -> None:
    """Turn the `received_powers` of the estimates into their geometric means over the error."""
    signal, noise = received[0], received[1]
    n_subcarriers, slots = signal.shape
    owners, antennas = np.empty(slots, np.int64), np.empty(slots)
    for slot in range(slots):
        owners[slot] = users[slot * len(users) // slots]
        antennas[slot] = _strength(h, owners[slot])[0]
    powers, strong = np.empty(slots), np.empty(slots)
    for f in range(n_subcarriers):
        for slot in range(slots):
            powers[slot], strong[slot] = linalg.energy(beams[f], slot), signal[f, slot]
        for slot, user in enumerate(owners):
            error, freedom = error_var[user], antennas[slot] + 0.5
            foreign = squares = 0.0
            for other in range(slots):
                if owners[other] != user:
                    foreign += powers[other]
                    squares += powers[other] * powers[other]
                elif powers[other] > 0:
                    freedom = max(freedom - 1, 0.5)
            n_foreign = foreign * foreign / squares if squares > 0 else 0.0
            noise[f, slot] += noise_rise(error * foreign, n_foreign, freedom) - 1
            # The error turns a user's streams towards each other, and parting them costs signal.
            parting = 1.0
            for other in range(slots):
                if owners[other] == user and other != slot:
                    stray = error * powers[other]
                    parting += stray / (noise[f, slot] + strong[other] + freedom * stray)
            signal[f, slot] = strong[slot] / parting + freedom * error * powers[slot]
