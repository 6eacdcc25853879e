"""Receive combiners for single streams: each user's eigenmodes, and their tuning to the beams.

A stream's combiner makes it a single-antenna user. Combiners are (stream, subcarrier, rx), and the
rows of such users (stream, subcarrier, 1, tx).
"""

import math

import numpy as np

from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import ZERO, kernel, leaf

_ROUNDS = 5


@kernel
def eigenmodes(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and combiners of every singular mode, user by user and the strongest first."""
    n_users, n_subcarriers, n_rx, n_tx = h.shape
    rows = np.empty((n_users * n_rx, n_subcarriers, 1, n_tx), np.complex128)
    combiners = np.empty((n_users * n_rx, n_subcarriers, n_rx), np.complex128)
    modes, rotation = np.empty((n_rx, n_tx), np.complex128), np.empty((n_rx, n_rx), np.complex128)
    gains = np.empty(n_rx)
    for user in range(n_users):
        for f in range(n_subcarriers):
            for a in range(n_rx):
                linalg.copy_row(modes, a, h[user, f, a])
                linalg.set_unit_row(rotation, a, a)
            linalg.orthogonalize(modes, ZERO, n_rx, rotation)
            for a in range(n_rx):
                gains[a] = linalg.energy(modes, a)
            for a in range(n_rx):
                stream = user * n_rx
                for b in range(n_rx):
                    stream += gains[b] > gains[a] or (gains[b] == gains[a] and b < a)
                    if gains[a] < 1e-14 * gains[b]:  # only rounding error
                        linalg.scale(modes, a, 0.0)
                linalg.copy_row(rows[stream, f], ZERO, modes[a])
                linalg.copy_row(combiners[stream], f, rotation[a])
    return rows, combiners


@leaf
def _hear(h: np.ndarray, beams: np.ndarray, stream: int, own: np.ndarray, leak: np.ndarray) -> None:
    """Fill `own` with H t_l, and the columns of `leak` with H t_i⊥."""
    for a in range(len(h)):
        for i in range(len(beams)):
            total = 0j
            for m in range(h.shape[1]):
                total += h[a, m] * beams[i, m]
            leak[a, i] = total
        own[a] = leak[a, stream]
    norm = 1 / max(linalg.energy(beams, stream), linalg.SILENT)
    for i in range(len(beams)):
        along = linalg.inner(beams, i, beams, stream) * norm
        for a in range(len(h)):
            leak[a, i] -= own[a] * along


@kernel
def _turn(h: np.ndarray, beams: np.ndarray, rows: np.ndarray, combiners: np.ndarray) -> np.ndarray:
    """Turn the combiners, and `rows` with them. Returns the SINRs that they had before."""
    n_streams, n_subcarriers, n_rx, n_tx = h.shape
    sinr, own = np.empty((n_streams, n_subcarriers)), np.empty(n_rx, np.complex128)
    leak, unmix = np.empty((n_rx, n_streams), np.complex128), np.empty((n_rx, n_rx), np.complex128)
    for stream in range(n_streams):
        for f in range(n_subcarriers):
            _hear(h[stream, f], beams[f], stream, own, leak)
            combiner, amplitude = combiners[stream, f : f + 1], 0j
            for a in range(n_rx):
                amplitude += combiner[0, a] * own[a]
            sinr[stream, f] = linalg.abs2(amplitude)
            if not sinr[stream, f] > linalg.SILENT:
                continue
            linalg.whiten(leak, n_rx, sinr[stream, f], unmix)
            linalg.scale(combiner, ZERO, 0.0)
            for a in range(n_rx):  # u = (U H t_l)ᴴ U
                whitened = 0j
                for b in range(a + 1):
                    whitened += unmix[a, b] * own[b]
                linalg.add_multiple(combiner, ZERO, whitened.conjugate(), unmix, a)
            linalg.scale(combiner, ZERO, 1 / math.sqrt(linalg.energy(combiner, ZERO)))
            for m in range(n_tx):
                total = 0j
                for a in range(n_rx):
                    total += combiner[0, a] * h[stream, f, a, m]
                rows[stream, f, 0, m] = total
    return sinr


def tuned_modes(
    h: np.ndarray, modes: np.ndarray, power: float, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows and combiners for streams that each start as eigenmode modes[l] of the channel h[l].

    It alternates zero-forcing beams with the combiners that need least power for the same SINRs.
    Reading stream l through a new u lets the other beams t_i in, and they must be repaired along
    t_l. At fixed SINRs s, the power then goes as (s_l |u|² + Σ_i |u H t_i⊥|²) / |u H t_l|², where
    t_i⊥ is the part of t_i orthogonal to t_l. One N×N solve minimizes that.
    """
    streams, n_rx = np.arange(len(h)), h.shape[2]
    rows, combiners = (part[streams * n_rx + modes] for part in eigenmodes(h))
    if n_rx == 1 or not len(h):
        return rows, combiners
    best, best_rate = combiners.copy(), np.full(h.shape[1], -1.0)
    for _ in range(_ROUNDS):
        beams, _ = block_diagonalize(rows, streams, power, weights)
        tried = combiners.copy()
        rate = weights @ np.log1p(_turn(h, beams, rows, combiners))
        np.copyto(best, tried, where=(rate > best_rate)[:, None])
        best_rate = np.maximum(rate, best_rate)
    return np.ascontiguousarray(best[:, :, None] @ h), best
