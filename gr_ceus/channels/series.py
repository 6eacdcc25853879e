"""A file's times as one channel that moves smoothly."""

import numpy as np

from gr_ceus.numerics.batched import squared

_ORDER = 6  # times around a moment, through which a polynomial is laid
_DELAY_STEPS = 16  # for each sample of delay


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


def made_continuous(h: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """`h` (time, user, subcarrier, rx, tx) without the jumps of each capture's timing and phase.

    Turns that explain less than half of a user's change are taken for motion, and stay.
    """
    best, least = h, squared(np.diff(h, axis=0)).sum(axis=(0, 2, 3, 4))
    # By phase alone, by delay too, and the same for a file that has left out the bin at DC.
    for places in (None, bins - bins[0], bins - bins[0] + (bins > bins.mean())):
        turned = h.copy()
        for earlier, now in zip(turned, turned[1:], strict=False):
            if places is None:
                now *= np.exp(1j * np.angle((earlier * now.conj()).sum((1, 2, 3), keepdims=True)))
            else:
                now *= _turn_towards(now, earlier, places)[:, :, None, None]
        change = squared(np.diff(turned, axis=0)).sum(axis=(0, 2, 3, 4))
        helps = change < least * (0.9 if places is not None and places[-1] > np.ptp(bins) else 0.5)
        best = np.where(helps[:, None, None, None], turned, best)
        least = np.where(helps, change, least)
    return best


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
