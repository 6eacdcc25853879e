"""The estimates that are held of one user."""

import numpy as np

from gr_ceus.numerics.jit import kernel, sample_kernel

_SLOTS = 32
_MOST_VALUES = 2**22  # the largest estimates get fewer slots


class Window:
    """Slots fill from the first. After that, each estimate takes the place of the oldest."""

    def __init__(self, n_values: int) -> None:
        n_slots = min(_SLOTS, _MOST_VALUES // n_values)
        self.rows = np.zeros((n_slots, n_values), np.complex64)
        self.times = np.zeros(n_slots)
        self.stated = np.zeros(n_slots)
        """The noise that each estimate said it has."""
        self.powers = np.zeros(n_slots)
        self.order: np.ndarray = np.zeros(0, np.intp)
        """The slots in use, oldest first."""

    def __len__(self) -> int:
        return len(self.order)

    def is_full(self) -> bool:
        return len(self.order) == len(self.rows)

    def holds(self, time: float, power: float) -> bool:
        """Whether an estimate is here already, if perhaps with another phase."""
        powers = self.powers[self.order[self.times[self.order] == time]]
        return bool((abs(powers - power) < 1e-6 * power).any())

    def put(self, row: np.ndarray, *, time: float, stated: float, power: float) -> int:
        slot = int(self.order[0]) if self.is_full() else len(self.order)
        self.rows[slot] = row
        self.times[slot], self.stated[slot], self.powers[slot] = time, stated, power
        self.order = self.times[: len(self.order) + 1].argsort(kind="stable")
        return slot

    def clear(self) -> None:
        self.order = self.order[:0]

    def combine(self, weights: np.ndarray) -> np.ndarray:
        total = np.zeros(self.rows.shape[1], np.complex64)
        _combine(self.rows, weights, total)
        return total

    def gram(self) -> np.ndarray:
        """The mean of row · conj(row), for each two slots in use."""
        gram = np.empty((len(self), len(self)), complex)
        _gram(self.rows, gram)
        return gram

    def period(self) -> float:
        """The usual time between estimates, also where some are missing or come in bursts."""
        times = self.times[self.order]
        gaps = np.sort(times[1:] - times[:-1])
        return float(max(gaps[(len(gaps) - 1) // 2], (times[-1] - times[0]) / len(gaps) / 4))

    def gain_variance(self) -> float:
        """How much of the estimates' log gain is drawn anew for each.

        Its second differences then have a covariance of −4 times that with their neighbours, where
        the smooth changes of a channel give a positive one.
        """
        gains = np.log(self.powers[self.order]) / 2
        bends = gains[2:] - 2 * gains[1:-1] + gains[:-2]
        return float(-(bends[1:] @ bends[:-1]) / (4 * max(len(bends) - 1, 1)))


# Kernels, not matrix products: those would wake BLAS's threads, which then spin beside the radio.


@sample_kernel
def _combine(rows: np.ndarray, weights: np.ndarray, total: np.ndarray) -> None:
    for slot in range(len(rows)):
        weight = np.complex64(weights[slot])
        for i in range(len(total)):
            total[i] += weight * rows[slot, i]


@kernel
def _gram(rows: np.ndarray, gram: np.ndarray) -> None:
    for i in range(len(gram)):
        for j in range(i + 1):
            gram[i, j] = np.vdot(rows[j], rows[i]) * (1 / rows.shape[1])
            gram[j, i] = gram[i, j].conjugate()
