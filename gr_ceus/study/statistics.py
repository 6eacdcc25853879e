"""What studies say of their draws: intervals, paired differences, and how users' rates spread."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Interval(NamedTuple):
    mean: float
    half_width: float  # of the 95 % interval; NaN for a single draw


def interval(values: np.ndarray) -> Interval:
    """Student's interval for the mean of the values that are not NaN."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return Interval(float(values[0]) if len(values) else np.nan, np.nan)
    return Interval(
        float(values.mean()),
        float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / len(values) ** 0.5),
    )


def or_none(figure: float) -> float | None:
    return None if np.isnan(figure) else float(figure)


def paired(values: np.ndarray, first: np.ndarray) -> dict[str, float | None]:
    """The difference from `first`, draw by draw. What the draws share then cancels."""
    mean, half_width = interval(values - first)
    return {"difference": or_none(mean), "difference_ci95": or_none(half_width)}


def spread(user_rates: ArrayLike) -> dict[str, float | None]:
    """Of all users in all drops together. The geometric mean is 0 if any user got nothing."""
    if not len(rates := np.ravel(user_rates)):
        return {"user_p5": None, "user_geometric_mean": None}
    geometric_mean = float(np.exp(np.log(rates).mean())) if rates.all() else 0.0
    return {"user_p5": float(np.percentile(rates, 5)), "user_geometric_mean": geometric_mean}
