"""The newest channel estimate of each user."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_ceus.mac.cell import Station
from gr_ceus.phy.compact_csi import CompactCsi, QuantizedCsi
from gr_ceus.phy.grid import FRAME_NUMBERS, subband_of
from gr_ceus.settings import limits

# Reordered messages arrive within moments. Beyond this, a lower time means a clock that stepped.
REORDER_SECONDS = 5.0
_LEAST_WAIT = 0.005  # seconds, over which a clock's pace can be told
_USED_SUBCARRIERS = [13 * 2**power for power in range(7)]  # or bundles, in the link's frames


@dataclass(slots=True)
class Estimate:
    """One user's CSI report: the channel in y = h x + n, and the variance of the noise n."""

    user: int
    h: np.ndarray  # (subcarrier, rx, tx)
    noise_var: float = 1.0
    time: float | None = None  # on the sender's clock
    frame: int | None = None  # the sounding frame that it was measured on
    arrival: float = 0.0  # on the holder's clock
    error_var: float = 0.0  # of one entry of h, in its units; 0 if unknown
    compact: CompactCsi | None = None  # what h was expanded from, if it came in that form
    station: Station = Station()  # whose sounding it was

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `h`."""
        return self.h.shape

    def in_subbands(self, count: int) -> np.ndarray:
        """`h` in so many equal parts of the band. Each takes the matrix that covers it."""
        return self.h if count == self.shape[0] else self.h[subband_of(count, self.shape[0])]

    def _write_over_unit_noise(self, target: np.ndarray) -> None:
        np.multiply(self.in_subbands(len(target)), self.noise_var**-0.5, out=target)


class CompactEstimate(Estimate):
    """It is expanded only if `h` is asked for, which a scheduler seldom does."""

    compact: CompactCsi
    quantized: QuantizedCsi | None = None
    """At the user, what it will send."""
    shape: tuple[int, ...] = ()
    _h: np.ndarray | None

    @classmethod
    def of(cls, user: int, compact: CompactCsi, n_subcarriers: int) -> "CompactEstimate":
        estimate = cls(user, compact.points, compact=compact)
        estimate.shape, estimate._h = (n_subcarriers, *compact.points.shape[1:]), None
        return estimate

    def in_subbands(self, count: int) -> np.ndarray:
        is_interpolated = self.shape[0] != count <= self.compact.n_subcarriers
        return self.compact.expanded(count) if is_interpolated else super().in_subbands(count)

    def _write_over_unit_noise(self, target: np.ndarray) -> None:
        if len(target) > self.compact.n_subcarriers:
            super()._write_over_unit_noise(target)
        else:
            self.compact.expand_into(target, self.noise_var**-0.5)

    @property
    def h(self) -> np.ndarray:
        if self._h is None:
            self._h = self.compact.expanded(self.shape[0])
        return self._h

    @h.setter
    def h(self, h: np.ndarray) -> None:
        self.shape, self._h = h.shape, h


def _share_a_band(one: int, other: int) -> bool:
    """Whether these numbers of subcarriers can both be equal parts of one band.

    If not, one is most likely a count of FFT bins, of which the outer ones are unused.
    """
    coarse, fine = sorted([one, other])
    return fine % coarse == 0 or fine in _USED_SUBCARRIERS


class EstimateStore:
    """Holds estimates that can be scheduled together, and refuses those that cannot.

    Each keeps its own number of subcarriers, so that a coarse one costs the others nothing.
    """

    def __init__(self, n_tx: int) -> None:
        self.n_tx = n_tx
        self.held: dict[int, Estimate] = {}
        self._rx_counts: Counter[int] = Counter()
        self._subcarrier_counts: Counter[int] = Counter()
        self._behind: dict[int, tuple[float, float]] = {}  # time and arrival of a first refusal

    def add(self, estimate: Estimate, now: float) -> None:
        user, old = estimate.user, self.held.get(estimate.user)
        if old is None or old.shape != estimate.shape:
            self._admit(estimate, old)
        elif self._is_late(estimate, old, now):
            raise ValueError(
                f"user {user}'s estimate is older than the one held: "
                f"'time' {estimate.time} < {old.time}"
            )
        self._behind.pop(user, None)
        estimate.arrival = now
        self.held[user] = estimate

    def _is_late(self, new: Estimate, old: Estimate, now: float) -> bool:
        """Whether a lower time is that of a delayed message, and not of a clock that stepped."""
        if new.time is None or old.time is None or new.time >= old.time:
            return False
        if max(old.time - new.time, now - old.arrival) >= REORDER_SECONDS:
            return False
        if new.frame is not None and old.frame is not None:
            return not 0 < (new.frame - old.frame) % FRAME_NUMBERS < FRAME_NUMBERS // 2
        # Delayed messages come all at once, while a clock that stepped goes on at its own pace.
        first_time, first_arrival = self._behind.setdefault(new.user, (new.time, now))
        waited = now - first_arrival
        return not (waited > _LEAST_WAIT and 0.5 < (new.time - first_time) / waited < 2)

    def _admit(self, estimate: Estimate, old: Estimate | None) -> None:
        user, (n_subcarriers, n_rx, n_tx) = estimate.user, estimate.shape
        if n_tx != self.n_tx:
            raise ValueError(
                f"user {user} reports n_tx = {n_tx}, but the scheduler has {self.n_tx} antennas"
            )
        if old is not None:
            change = f"n_rx from {old.shape[1]} to {n_rx}"
            if n_rx == old.shape[1]:
                change = f"from {old.shape[0]} to n_subcarriers = {n_subcarriers}"
            raise ValueError(f"user {user} changed {change}; it must leave or expire first")
        if unfit := [n for n in self._subcarrier_counts if not _share_a_band(n, n_subcarriers)]:
            raise ValueError(
                f"user {user} reports n_subcarriers = {n_subcarriers}, "
                f"which do not fit the {unfit[0]} of those held"
            )
        if len(self.held) >= limits.MAX_USERS:
            raise ValueError(f"user {user} cannot join: the limit is {limits.MAX_USERS:,} users")
        most_rx = max([n_rx, *self._rx_counts])
        finest = max([n_subcarriers, *self._subcarrier_counts])
        if (len(self.held) + 1) * finest * most_rx * n_tx > limits.MAX_HELD_VALUES:
            raise ValueError(
                f"user {user} cannot join: "
                f"the limit is {limits.MAX_HELD_VALUES:,} channel values in all"
            )
        self._rx_counts[n_rx] += 1
        self._subcarrier_counts[n_subcarriers] += 1

    def remove(self, user: int) -> None:
        self._behind.pop(user, None)
        n_subcarriers, n_rx, _ = self.held.pop(user).shape
        self._rx_counts -= Counter([n_rx])
        self._subcarrier_counts -= Counter([n_subcarriers])


def over_unit_noise(estimates: Sequence[Estimate]) -> np.ndarray | list[np.ndarray]:
    """The channels as `schedule` takes them, all with the subcarriers of the finest."""
    shapes = {estimate.shape for estimate in estimates}
    count = max(shapes)[0]
    if len({n_rx for _, n_rx, _ in shapes}) > 1:
        return [each.in_subbands(count) / np.sqrt(each.noise_var) for each in estimates]
    h = np.empty((len(estimates), *max(shapes)), complex)
    for estimate, target in zip(estimates, h, strict=True):
        estimate._write_over_unit_noise(target)
    return h
