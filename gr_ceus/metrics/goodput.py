"""Goodput: payload bits delivered intact, over all the air time that has passed."""

import math
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_REMEMBERED = 2**17  # payloads on their way
_BINS_IN_AN_E_FOLD = 200  # delays are kept to half a per cent, so that memory stays level


def _percentile_ms(bins: Counter[int], share: float) -> float | None:
    rank = share * bins.total()
    for index in sorted(bins):
        rank -= bins[index]
        if rank <= 0:
            return 1e3 * math.exp(index / _BINS_IN_AN_E_FOLD)
    return None


def jain_index(rates: Collection[float]) -> float:
    """(Σ r)² / (n Σ r²): 1 if all n users get the same, 1 / n if one gets all, and 0 if none any.

    Jain, Chiu and Hawe, 1984.
    """
    squares = sum(rate**2 for rate in rates)
    return sum(rates) ** 2 / (len(rates) * squares) if squares else 0.0


def totals_by_user(users: ArrayLike, rates: np.ndarray, n_users: int) -> np.ndarray:
    """The sum of each one's `rates`, for ids 0 to `n_users` − 1. Other ids are left out."""
    ids = np.asarray(users, int)
    return np.bincount(ids[ids < n_users], rates[ids < n_users], n_users)


class GoodputCounter:
    """Counts what users receive, and how long it took. A payload is known by its user and bytes."""

    def __init__(self) -> None:
        self._offered: OrderedDict[int, deque[float]] = OrderedDict()
        self._n_offered = 0
        self._bits: Counter[int] = Counter()
        self._delays: defaultdict[int, Counter[int]] = defaultdict(Counter)

    def offer(self, user: int, payload: bytes, at: float) -> None:
        self._offered.setdefault(hash((user, payload)), deque()).append(at)
        self._n_offered += 1
        if self._n_offered > _REMEMBERED:
            self._take(next(iter(self._offered)))

    def deliver(self, user: int, payload: bytes, at: float) -> None:
        self._bits[user] += 8 * len(payload)
        if (offered_at := self._take(hash((user, payload)))) is not None:
            delay = max(at - offered_at, 1e-6)
            self._delays[user][round(math.log(delay) * _BINS_IN_AN_E_FOLD)] += 1

    def _take(self, key: int) -> float | None:
        if not (times := self._offered.get(key)):
            return None
        if len(times) == 1:
            del self._offered[key]
        self._n_offered -= 1
        return times.popleft()

    def clear(self) -> None:
        """Start counting anew. Payloads on their way keep their times."""
        self._bits.clear()
        self._delays.clear()

    @property
    def users(self) -> list[int]:
        return sorted(self._bits)

    def delay_percentiles_ms(self) -> list[float]:
        """Of all users' payloads: the middle of each hundredth, and none if no delay is known."""
        delays = sum(self._delays.values(), Counter[int]())
        return [ms for n in range(100) if (ms := _percentile_ms(delays, (n + 0.5) / 100))]

    def figures(
        self, seconds: float, sample_rate: float, user: int | None = None
    ) -> dict[str, Any]:
        """Those of one user, or of all, after `seconds` of air time."""
        users = self.users if user is None else [user]
        bit_rate = sum(self._bits[each] for each in users) / seconds if seconds else 0.0
        delays = sum((self._delays[each] for each in users), Counter[int]())
        return {
            "goodput": bit_rate / sample_rate,
            "goodput_mbps": bit_rate / 1e6,
            "delay_median_ms": _percentile_ms(delays, 0.5),
            "delay_p95_ms": _percentile_ms(delays, 0.95),
            "delay_p99_ms": _percentile_ms(delays, 0.99),
        }
