"""Select eigenmodes rather than users.

Block diagonalization spends a transmit dimension on every antenna of a chosen user, weak modes
included. Here each singular mode of each user is a single-antenna candidate in a beam search.
"""

from dataclasses import dataclass

import numpy as np

from gr_ceus.core.coherence import coherent_stride, sampled
from gr_ceus.core.precoding.combining import eigenmodes
from gr_ceus.core.problem import Problem
from gr_ceus.core.selection.band import Band, make_band
from gr_ceus.core.selection.search import best_size
from gr_ceus.core.selection.set_rates import bd_beam

# The search counts eigenmodes as they are. Tuned combiners then win back a share of what nulling
# costs, which makes room for another stream: about this much on a band, and little if flat.
_WON_BACK = 0.15


@dataclass(frozen=True, eq=False)
class Streams:
    """A choice of eigenmodes, in order of selection."""

    owners: np.ndarray  # (stream,)
    modes: np.ndarray  # (stream,): 0 for its owner's strongest

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, some: slice) -> "Streams":
        return Streams(self.owners[some], self.modes[some])

    def users(self) -> np.ndarray:
        return np.array(list(dict.fromkeys(self.owners.tolist())), np.int64)


def _width(n_subcarriers: int) -> int:
    """Over many unlike subcarriers, sets differ little in rate and a narrow beam does as well."""
    return min(max(120 // n_subcarriers, 2), 12)


def _rate_without_nulling(band: Band, modes: np.ndarray) -> float:
    weights, parts = band.weights[modes], band.h[modes, :, 0].view(float)
    gains = np.einsum("sfm,sfm->fs", parts, parts)
    rates = np.log2(1 + gains * (band.power / weights.sum() * weights))
    return float(rates.mean(axis=0) @ weights)


def _tuned_rate(band: Band, modes: np.ndarray, rate: float) -> float:
    return rate + _WON_BACK * max(_rate_without_nulling(band, modes) - rate, 0)


def select_streams(problem: Problem) -> Streams:
    h = sampled(problem.h, coherent_stride(problem.h))
    _, n_subcarriers, n_rx, n_tx = h.shape
    weights = np.repeat(problem.given_weights, n_rx)
    band = make_band(eigenmodes(h)[0], problem.power, weights, 0, n_subcarriers)
    most = min(n_tx, problem.max_users * n_rx)
    sets, rates = bd_beam(band, most, _width(n_subcarriers), n_rx, problem.max_users)
    size = best_size(rates)
    if n_subcarriers > 1 and n_rx > 1 and size < most and rates[size + 1] > 0:
        size = max(size, size + 1, key=lambda n: _tuned_rate(band, sets[n, :n], rates[n]))
    return Streams(*np.divmod(sets[size, :size], n_rx))
