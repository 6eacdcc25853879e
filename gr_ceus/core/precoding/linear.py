"""`linear_precoder`: a scheme from a function that gives only the beams."""

from collections.abc import Callable
from functools import update_wrapper

import numpy as np
from numpy.typing import ArrayLike

from gr_ceus.core.plug_ins import blaming
from gr_ceus.numerics.batched import adjoint, squared

Precoder = Callable[[np.ndarray, float], ArrayLike]
_ROUNDING = 1 + 1e-5  # of the power, which allows for single precision


def _checked(result: ArrayLike, shape: tuple[int, ...], power: float) -> np.ndarray:
    try:
        precoder = np.array(result, complex)
    except (TypeError, ValueError):
        raise ValueError(f"the precoder must return an array; got {result!r:.40}") from None
    if precoder.shape != shape:
        raise ValueError(
            f"the precoder must return the shape (subcarrier, tx, stream) = {shape}; "
            f"got {precoder.shape}"
        )
    if not np.isfinite(precoder).all():
        raise ValueError("the precoder returned NaN or infinity")
    if (used := squared(precoder).sum(axis=(1, 2)).max()) > power * _ROUNDING:
        raise ValueError(
            f"the precoder uses too much power: {used:.6g} on a subcarrier, of {power:.6g}"
        )
    return precoder


def _mmse_combiners(h: np.ndarray, precoder: np.ndarray) -> np.ndarray:
    """(subcarrier, stream, rx), of unit norm: g_sᴴ (I + G Gᴴ)⁻¹ for the gains G at each user."""
    n_users, n_subcarriers, n_rx, _ = h.shape
    gains = h @ precoder
    own = np.einsum("ufaus->ufas", gains.reshape(*h.shape[:3], n_users, n_rx))
    rows = adjoint(np.linalg.solve(np.eye(n_rx) + gains @ adjoint(gains), own))
    rows = rows.swapaxes(0, 1).reshape(n_subcarriers, n_users * n_rx, n_rx)
    rows[~rows.any(axis=2), 0] = 1
    rows /= abs(rows).max(axis=2, keepdims=True)  # so that the norm cannot underflow
    return np.ascontiguousarray(rows / np.linalg.norm(rows, axis=2, keepdims=True))


class LinearPrecoder:
    """A scheme of the user's own."""

    def __init__(self, function: Precoder) -> None:
        update_wrapper(self, function, updated=())
        self._function = function

    def __call__(
        self,
        h: np.ndarray,
        users: np.ndarray,
        power: float,
        weights: np.ndarray,
        limits_each_antenna: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        h = h[users]
        n_users, n_subcarriers, n_rx, n_tx = h.shape
        precoder = np.zeros((n_subcarriers, n_tx, n_users * n_rx), complex)
        if n_used := int((is_used := h.any(axis=(0, 2, 3))).sum()):
            with blaming("precoder"):
                result = self._function(h[:, is_used], power)
                precoder[is_used] = _checked(result, (n_used, *precoder.shape[1:]), power)
        precoder *= h.any(axis=(1, 3)).ravel()  # an antenna that a user lacks has no stream
        if limits_each_antenna:
            loads = squared(precoder).sum(axis=2).max(axis=1) * n_tx / power
            precoder /= np.sqrt(loads.clip(1))[:, None, None]
        return np.ascontiguousarray(precoder.swapaxes(1, 2)), _mmse_combiners(h, precoder)


def linear_precoder(function: Precoder) -> LinearPrecoder:
    """A scheme from `function(h, power)`, which returns a precoder for the chosen users.

    `h` is (user, subcarrier, rx, tx), over unit noise. The result is (subcarrier, tx, stream), with
    one stream for each receive antenna of each user in that order. Its squares may add up to
    `power` on each subcarrier. Users combine by MMSE, and the SINRs count all that leaks.

    Under the limit "per_antenna", a subcarrier is scaled down until all antennas meet it.
    """
    if not callable(function):
        raise ValueError(f"linear_precoder needs a function of (h, power); got {function!r:.40}")
    return LinearPrecoder(function)
