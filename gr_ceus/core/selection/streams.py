"""Select eigenmodes rather than users.

Block diagonalization spends a transmit dimension on every antenna of a chosen user, weak modes
included. Here each singular mode of each user is a single-antenna candidate in a beam search.
"""

from dataclasses import dataclass

import numpy as np

from gr_ceus.core.precoding.combining import eigenmodes
from gr_ceus.core.problem import Problem
from gr_ceus.core.selection.band import make_band
from gr_ceus.core.selection.coherence import coherent_stride, sampled
from gr_ceus.core.selection.set_rates import bd_beam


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
    return min(max(120 // n_subcarriers, 3), 12)


def select_streams(problem: Problem) -> Streams:
    h = sampled(problem.h, coherent_stride(problem.h))
    _, n_subcarriers, n_rx, n_tx = h.shape
    weights = np.repeat(problem.given_weights, n_rx)
    band = make_band(eigenmodes(h)[0], problem.power, weights, 0, n_subcarriers)
    most = min(n_tx, problem.max_users * n_rx)
    chosen = bd_beam(band, most, _width(n_subcarriers), n_rx, problem.max_users)
    return Streams(*np.divmod(chosen, n_rx))
