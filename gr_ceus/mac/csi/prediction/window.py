"""The estimates that are held of one user.

Slots fill from the first. After that, each estimate takes the place of the oldest.
"""

import math
from typing import Any

import numpy as np

from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.lanes import WIDTH, as_samples, in_lanes, times
from gr_ceus.numerics.products import dot

SLOTS = 32
_MOST_VALUES = 2**22  # the largest estimates get fewer slots
_CLEAR_WOBBLE = 1e-4  # a variance of the log gain: 0.09 dB

Window = Any
WINDOW = np.dtype(
    [
        ("count", np.int64),
        ("order", np.int64, SLOTS),  # the `count` slots in use, oldest first
        ("times", float, SLOTS),
        ("stated", float, SLOTS),  # the noise that each estimate said it has
        ("powers", float, SLOTS),
    ],
    align=True,
)


def empty_rows(n_values: int) -> np.ndarray:
    """(slot, value) for the estimates themselves, with zeros up to a whole number of tiles."""
    n_slots = min(SLOTS, _MOST_VALUES // n_values)
    return np.zeros((n_slots, n_values + -n_values % (WIDTH // 2)), np.complex64)


def holds(window: Window, time: float, power: float) -> bool:
    """Whether an estimate is here already, if perhaps with another phase."""
    count = window["count"]
    powers = window["powers"][:count][window["times"][:count] == time]
    return bool((abs(powers - power) < 1e-6 * power).any())


@leaf
def take_slot(window: Window, n_slots: int, time: float, stated: float, power: float) -> int:
    order, slot = window.order, window.count
    if window.count == n_slots:
        slot, window.count = order[0], n_slots - 1
        for place in range(window.count):
            order[place] = order[place + 1]
    place = window.count
    while place and window.times[order[place - 1]] > time:
        order[place], place = order[place - 1], place - 1
    order[place], window.count = slot, window.count + 1
    window.times[slot], window.stated[slot], window.powers[slot] = time, stated, power
    return slot


@leaf
def combine(rows: np.ndarray, weights: np.ndarray, total: np.ndarray) -> None:
    sums = in_lanes(total)
    for tile in range(len(sums)):
        sums[tile] = as_samples(0.0)
    for slot in range(len(weights)):
        row, weight = in_lanes(rows[slot]), np.complex64(weights[slot])
        for tile in range(len(sums)):
            sums[tile] += times(row[tile], weight)


@routine
def gram_of(rows: np.ndarray, count: int, n_values: int) -> np.ndarray:
    """The mean of row · conj(row), for each two slots in use."""
    gram = np.zeros((SLOTS, SLOTS), np.complex128)
    for i in range(count):
        for j in range(i + 1):
            gram[i, j] = dot(rows[j], rows[i]) * (1 / n_values)
            gram[j, i] = gram[i, j].conjugate()
    return gram


@leaf
def _gap(window: Window, place: int) -> float:
    return window.times[window.order[place + 1]] - window.times[window.order[place]]


@leaf
def mean_gap(window: Window) -> float:
    last = window.count - 1
    return (window.times[window.order[last]] - window.times[window.order[0]]) / last


@leaf
def usual_gap(window: Window) -> float:
    """The time between estimates, also where some are missing or come in bursts."""
    n_gaps, median = window.count - 1, math.inf
    for i in range(n_gaps):
        not_longer = 0
        for j in range(n_gaps):
            not_longer += _gap(window, j) <= _gap(window, i)
        if 2 * not_longer >= n_gaps:
            median = min(median, _gap(window, i))
    return max(median, mean_gap(window) / 4)


@leaf
def gain_variance(window: Window) -> float:
    """How much of the estimates' log gain is drawn anew for each.

    Its second differences then have a covariance of −4 times that with their neighbours, where
    the smooth changes of a channel give a positive one. A walking user's can outweigh it. Third
    differences (−15 times) hold less of those, but scatter more, and so count only if clear.
    """
    order, powers, before, twist_before = window.order, window.powers, 0.0, 0.0
    by_second = by_third = 0.0
    for i in range(window.count - 2):
        bend = math.log(powers[order[i]] * powers[order[i + 2]] / powers[order[i + 1]] ** 2) / 2
        twist = bend - before if i else 0.0
        by_second, by_third = by_second - bend * before, by_third - twist * twist_before
        before, twist_before = bend, twist
    by_second /= 4 * max(window.count - 3, 1)
    by_third /= 15 * max(window.count - 4, 1)
    return by_third if by_third > max(by_second, _CLEAR_WOBBLE) else by_second
