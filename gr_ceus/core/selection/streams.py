"""Select eigenmodes rather than users, then tune the receive combiners.

Block diagonalization spends a transmit dimension on every antenna of a chosen user, weak modes
included. Here each singular mode of each user is a single-antenna candidate in a beam search.
"""

from dataclasses import dataclass

import numpy as np

from gr_ceus.core import leakage
from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.problem import Problem
from gr_ceus.core.selection.band import make_band
from gr_ceus.core.selection.set_rates import bd_beam
from gr_ceus.numerics.batched import adjoint, solve_regularized, squared, unit_rows

_WIDTH = 12
_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Streams:
    owners: np.ndarray  # (stream,)
    combiners: np.ndarray  # (stream, subcarrier, rx)

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, some: slice | np.ndarray) -> "Streams":
        return Streams(self.owners[some], self.combiners[some])

    def users(self) -> np.ndarray:
        return np.array(list(dict.fromkeys(self.owners.tolist())), np.int64)

    def channels(self, h: np.ndarray) -> np.ndarray:
        """Each stream as a single-antenna user: (stream, subcarrier, 1, tx)."""
        return np.ascontiguousarray(self.combiners[:, :, None] @ h[self.owners])


def among(problem: Problem, chosen: np.ndarray | Streams, caution: float = 1.0) -> Problem:
    """The problem of the chosen alone, with each stream as a user and any errors discounted."""
    owners = chosen.owners if isinstance(chosen, Streams) else chosen
    h = chosen.channels(problem.h) if isinstance(chosen, Streams) else problem.h[chosen]
    weights = problem.given_weights[owners]
    if problem.error_var is not None:
        foreign = owners[:, None] != owners
        power = caution * problem.power * (foreign @ weights) / max(weights.sum(), 1e-100)
        n_foreign = foreign.sum(axis=1) * float(h.shape[2])
        h = leakage.discounted(h, problem.error_var[owners], power, n_foreign)
    return Problem(h, problem.power, weights, len(h), problem.scheme)


def tune(streams: Streams, problem: Problem) -> Streams:
    """Alternate zero-forcing beams with the combiners that need least power for the same SINRs.

    Reading stream l through a new u lets the other beams t_i in, and they must be repaired along
    t_l. At fixed SINRs s, the power then goes as (s_l |u|² + Σ_i |u H t_i⊥|²) / |u H t_l|², where
    t_i⊥ is the part of t_i orthogonal to t_l. One N×N solve minimizes that.
    """
    if problem.h.shape[2] == 1 or not len(streams):
        return streams
    h, weights = problem.h[streams.owners], problem.given_weights[streams.owners]
    index = np.arange(len(h))
    best, best_rate = streams.combiners, np.full(h.shape[1], -1.0)
    for _ in range(_ROUNDS):
        rows = among(problem, streams).h
        beams, _ = block_diagonalize(rows, index, problem.power, weights)
        heard = h @ beams.swapaxes(1, 2)  # (stream, subcarrier, rx, beam)
        own = heard[index, :, :, index]
        amplitude = (streams.combiners * own).sum(axis=2)
        sinr = squared(amplitude)
        rate = weights @ np.log1p(sinr)
        best = np.where((rate > best_rate)[:, None], streams.combiners, best)
        best_rate = np.maximum(rate, best_rate)

        overlap = (beams.conj() @ beams.swapaxes(1, 2)).swapaxes(0, 1)  # t_lᴴ t_i
        along = overlap / overlap[index, :, index].real.clip(1e-100)[:, :, None]
        leak = heard - own[..., None] * along[:, :, None]
        tuned = unit_rows(
            solve_regularized(leak @ adjoint(leak), sinr, own[..., None])[..., 0].conj()
        )
        streams = Streams(streams.owners, np.where(sinr[..., None] > 0, tuned, streams.combiners))
    return Streams(streams.owners, best)


def select_streams(problem: Problem) -> Streams:
    n_users, n_subcarriers, n_rx, n_tx = problem.h.shape
    gains, modes = np.linalg.eigh(problem.h @ adjoint(problem.h))
    combiners = adjoint(modes)[:, :, ::-1].swapaxes(1, 2).reshape(-1, n_subcarriers, n_rx)
    candidates = Streams(np.repeat(np.arange(n_users), n_rx), combiners)
    real = (gains[..., ::-1] > 1e-14 * gains[..., -1:]).any(axis=1).ravel()
    weights = problem.given_weights[candidates.owners] * real
    band = make_band(candidates.channels(problem.h), problem.power, weights, 0, n_subcarriers)
    chosen = bd_beam(band, min(n_tx, problem.max_users * n_rx), _WIDTH, n_rx, problem.max_users)
    return candidates[chosen]
