"""Successive zero-forcing (Dabbagh and Love, 2007).

User j transmits in the null space of the users before it, and suffers their interference:

    R_j = log2 det(I + H_j Σ_{i≤j} Q_i H_jᴴ) − log2 det(I + H_j Σ_{i<j} Q_i H_jᴴ)

Block diagonalization is one choice of the Q_i. Weighted-MMSE steps (Christensen, Agarwal, de
Carvalho and Cioffi, 2008), held to the null spaces, climb from there.
"""

import numpy as np

from gr_ceus.core.plan import achieved_sinr
from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.numerics.batched import (
    adjoint,
    row_space_projector,
    solve_regularized,
    squared,
    stacked_rows,
    unit_rows,
)

_STEPS = 12


def _filters(channels: np.ndarray, precoders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each user, C⁻¹G and GᴴC⁻¹G: G is its effective channel, C its noise and interference."""
    effective = (
        channels[:, :, None] @ precoders[:, None]
    )  # (subcarrier, hearer, sender, rx, stream)
    others = ~np.eye(channels.shape[1], dtype=bool)[:, :, None, None]
    own = channels @ precoders
    whitened = solve_regularized((effective @ adjoint(effective) * others).sum(axis=2), 1.0, own)
    return whitened, adjoint(own) @ whitened


def _with_power(precoders: np.ndarray, power: float) -> np.ndarray:
    return unit_rows(precoders.reshape(len(precoders), -1)).reshape(precoders.shape) * np.sqrt(
        power
    )


def successive_zero_forcing(
    h: np.ndarray, users: np.ndarray, power: float, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    n_subcarriers, n_rx, n_tx = h.shape[1:]
    rows = stacked_rows(h, users)
    channels = rows.reshape(n_subcarriers, len(users), n_rx, n_tx)
    earlier = np.arange(rows.shape[1]) < n_rx * np.arange(len(users))[:, None]
    allowed = np.eye(n_tx) - row_space_projector(rows[:, None] * earlier[:, :, None])
    allowed *= np.einsum("...ii", allowed).real[..., None, None] > 0.5
    user_weights = weights[users][:, None, None]

    start = block_diagonalize(h, users, power, weights)
    # The steps cannot wake a silent stream, so every stream starts with a little power.
    seed = _with_power(
        allowed @ adjoint(channels), min(1e-2 * power, 1 / (squared(rows).max() + 1e-100))
    )
    precoders = start[0].reshape(channels.shape).swapaxes(2, 3) + seed
    for _ in range(_STEPS):
        whitened, sinr = _filters(channels, precoders)
        pull = adjoint(channels) @ whitened * user_weights
        receivers = solve_regularized(sinr, 1.0, adjoint(whitened))
        cost = (pull @ receivers @ channels).sum(axis=1, keepdims=True)
        ridge = np.einsum("fkas,fksa->f", whitened * user_weights, receivers).real / power
        step = solve_regularized(allowed @ cost @ allowed, ridge[:, None], allowed @ pull)
        precoders = allowed @ _with_power(allowed @ step, power)

    # Rotating a user's streams to diagonalize GᴴC⁻¹G lets linear combiners reach R_j.
    whitened, sinr = _filters(channels, precoders)
    strengths, rotation = (part[..., ::-1] for part in np.linalg.eigh(sinr))
    live = strengths > 1e-9 * strengths.max(axis=(1, 2), keepdims=True)
    beams = (precoders @ rotation * live[:, :, None]).swapaxes(2, 3).reshape(rows.shape)
    combiners = unit_rows(adjoint(whitened @ rotation).reshape(n_subcarriers, -1, n_rx))
    climbed = np.ascontiguousarray(beams), np.ascontiguousarray(combiners)

    def rates(beams: np.ndarray, combiners: np.ndarray) -> np.ndarray:
        return np.log1p(achieved_sinr(h, users, beams, combiners)) @ np.repeat(weights[users], n_rx)

    better = (rates(*climbed) > rates(*start) * (1 + 1e-9))[:, None, None]
    return np.where(better, climbed[0], start[0]), np.where(better, climbed[1], start[1])
