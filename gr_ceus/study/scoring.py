"""The rates that a plan achieves on a channel other than the one that it was made for."""

import numpy as np

from gr_ceus.core.plan import Plan
from gr_ceus.numerics.batched import squared


def user_rate(plan: Plan, user: int, h: np.ndarray) -> float:
    """In bit/s/Hz, for one of the plan's users, whose channel is `h` (subcarrier, rx, tx).

    The receiver knows its true precoded channel G and combines by MMSE, so stream l has
    1 + SINR = 1 / [(I + GᴴG)⁻¹]_ll. An SVD keeps that accurate at any SNR.
    """
    _, values, right = np.linalg.svd(h @ plan.precoder)
    shares = np.ones(right.shape[:2])
    shares[:, : values.shape[1]] = 1 / (1 + values**2)
    errors = np.einsum("fm,fml->fl", shares, squared(right))[:, plan.stream_users == user]
    return float(-np.log2(errors).sum(axis=1).mean())


def user_rates(plan: Plan, h: np.ndarray) -> np.ndarray:
    """The same for each user of `h` (user, subcarrier, rx, tx)."""
    rates = np.zeros(len(h))
    for user in np.unique(plan.stream_users):
        rates[user] = user_rate(plan, user, h[user])
    return rates


def sum_rate(plan: Plan, h: np.ndarray) -> float:
    return float(user_rates(plan, h).sum())
