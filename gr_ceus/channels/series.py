"""A file's times as one channel that moves smoothly."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from gr_ceus.numerics.batched import squared

_ORDER = 6  # times around a moment, through which a polynomial is laid
_DELAY_STEPS = 16  # for each sample of delay
_BLOCK = 2**18  # values of one time


def _turn_towards(h: np.ndarray, earlier: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """(user, subcarrier): the phase and delay that bring `h` (user, subcarrier, rx, tx) nearest."""
    products = (earlier * h.conj()).sum(axis=(2, 3))
    size = _DELAY_STEPS * (int(bins[-1]) + 1) if len(bins) > 1 else 1
    spread = np.zeros((len(h), size), complex)
    spread[:, bins % size] = products
    slopes = 2 * np.pi * np.abs(np.fft.fft(spread)).argmax(axis=1)[:, None] / size
    ramp, centred = np.exp(1j * slopes * bins), bins - bins.mean()
    level = products * ramp.conj()
    level *= np.exp(-1j * np.angle(level.sum(axis=1, keepdims=True)))
    rest = level.imag @ centred / (np.abs(level) @ centred**2 + 1e-300)  # by least squares
    ramp *= np.exp(1j * np.outer(rest, centred))
    return ramp * np.exp(1j * np.angle((products * ramp.conj()).sum(axis=1, keepdims=True)))


def _turned(h: np.ndarray, places: np.ndarray | None) -> Iterator[np.ndarray]:
    """Each time, turned towards the one before: by phase, and with `places` by delay too."""
    yield (earlier := h[0])
    for now in h[1:]:
        if places is None:
            turn = np.exp(1j * np.angle((earlier * now.conj()).sum((1, 2, 3), keepdims=True)))
        else:
            turn = _turn_towards(now, earlier, places)[:, :, None, None]
        yield (earlier := now * turn)


def _change(times: Iterable[np.ndarray]) -> np.ndarray:
    """For each user."""
    return np.asarray(sum(squared(b - a).sum(axis=(1, 2, 3)) for a, b in pairwise(times)))


def _remove_jumps(h: np.ndarray, bins: np.ndarray) -> None:
    # By phase alone, by delay too, and the same for a file that has left out the bin at DC.
    ways = (None, bins - bins[0], bins - bins[0] + (bins > bins.mean()))
    best, least = np.full(h.shape[1], -1), _change(h)
    for way, places in enumerate(ways):
        change = _change(_turned(h, places))
        helps = change < least * (0.9 if places is not None and places[-1] > np.ptp(bins) else 0.5)
        best, least = np.where(helps, way, best), np.where(helps, change, least)
    for way, places in enumerate(ways):
        if len(users := np.flatnonzero(best == way)):
            for now, turned in zip(h, _turned(h, places), strict=True):
                now[users] = turned[users]


def make_continuous(h: np.ndarray, bins: np.ndarray) -> None:
    """Take the jumps of each capture's timing and phase out of (time, user, subcarrier, rx, tx).

    Turns that explain less than half of a user's change are taken for motion, and stay.
    """
    n_users = max(_BLOCK // h[0, 0].size, 1)
    for first in range(0, h.shape[1], n_users):
        _remove_jumps(h[:, first : first + n_users], bins)


def lagrange(place: float, count: int) -> tuple[range, np.ndarray]:
    """The times around `place` among `count`, and their weights."""
    order = min(_ORDER, count)
    first = min(max(int(place) - order // 2 + 1, 0), count - order)
    nodes = np.arange(order)
    factors = (place - first - nodes) / (np.subtract.outer(nodes, nodes) + np.eye(order))
    return range(first, first + order), np.where(np.eye(order), 1, factors).prod(axis=1)


def between(h: np.ndarray, now: float, time_step: float, seconds: float) -> np.ndarray:
    """`h` (time, ...) so many `seconds` after its place `now`."""
    times, weights = lagrange(now + seconds / time_step, len(h))
    return np.tensordot(weights, h[times.start : times.stop], 1)
