"""NumPy helpers for stacks of matrices, usually one for each subcarrier."""

import numpy as np


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def energy(values: np.ndarray) -> float:
    # Contiguous: with gaps, Debian 12's OpenBLAS reads past the end, and now and then crashes.
    flat = np.ravel(values)
    return float(np.vdot(flat, flat).real)


def stacked_rows(h: np.ndarray, users: np.ndarray) -> np.ndarray:
    """H_S as (subcarrier, user × rx, tx)."""
    return np.ascontiguousarray(h[users].swapaxes(0, 1)).reshape(
        h.shape[1], len(users) * h.shape[2], h.shape[3]
    )


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Rows scaled to unit norm. A row of zeros becomes the first unit vector."""
    norms = np.sqrt(squared(rows).sum(axis=-1, keepdims=True))
    usable = norms > 1e-150
    return np.where(usable, rows / np.where(usable, norms, 1), np.eye(1, rows.shape[-1]))


def row_space_projector(rows: np.ndarray) -> np.ndarray:
    """The orthogonal projector onto the row space, with weak rows counting as much as strong."""
    _, values, right = np.linalg.svd(
        unit_rows(rows) * rows.any(axis=-1, keepdims=True), full_matrices=False
    )
    basis = right * (values > 1e-12)[..., None]
    return adjoint(basis) @ basis


def solve_regularized(gram: np.ndarray, ridge: np.ndarray | float, right: np.ndarray) -> np.ndarray:
    """(gram + ridge I)⁻¹ right, with the ridge raised where rounding would swallow it."""
    ridge = np.maximum(ridge, 1e-14 * np.einsum("...ii", gram).real + 1e-200)
    return np.linalg.solve(gram + ridge[..., None, None] * np.eye(gram.shape[-1]), right)
