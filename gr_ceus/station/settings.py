"""The scheduler's settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gr_ceus.core import arguments
from gr_ceus.core.api import POWER_LIMITS
from gr_ceus.core.problem import Rule
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES


@dataclass(frozen=True)
class Settings:
    """The scheduler block's parameters, checked."""

    power: float = 100.0
    algorithm: str | Rule = "conditional_entropy"
    scheme: str = "bd"
    max_users: int = 0
    power_limit: str = "total"
    weights: Any = None
    fairness: str = "none"
    fairness_window: float = 100
    skip_empty: bool = False
    mode: str = "trigger"
    period: float = 0.1
    round_size: int = 0
    round_timeout: float = 0.1
    max_age: float = 0.0
    predict: bool = True

    def __post_init__(self) -> None:
        arguments.power(self.power)
        if not callable(self.algorithm):
            arguments.choice(self.algorithm, "algorithm", RULES)
        arguments.choice(self.scheme, "scheme", SCHEMES)
        arguments.choice(self.power_limit, "power_limit", POWER_LIMITS)
        arguments.choice(self.fairness, "fairness", dict.fromkeys(["none", "proportional"]))
        arguments.choice(self.mode, "mode", dict.fromkeys(["trigger", "period", "round"]))
        arguments.whole_number(self.max_users or 0, "max_users", 0)
        arguments.whole_number(self.round_size, "round_size", 0)
        arguments.real_number(self.fairness_window, "fairness_window", 1)
        arguments.real_number(self.period, "period", 1e-4, 1e6)
        arguments.real_number(self.round_timeout, "round_timeout", 1e-4, 1e6)
        arguments.real_number(self.max_age, "max_age", 0)
        for name in ("skip_empty", "predict"):
            if getattr(self, name) not in (False, True):
                raise ValueError(f"{name} must be true or false; got {getattr(self, name)!r}")
        object.__setattr__(self, "weights", _weights_by_user(self.weights))


def _weights_by_user(weights: Any) -> dict[int, float]:
    if weights is None:
        return {}
    if not isinstance(weights, Mapping) and np.ndim(weights) != 1:
        raise ValueError(
            f"weights must be a sequence or a dictionary by user id; got {weights!r:.40}"
        )
    return {
        arguments.whole_number(user, "each user in weights", 0): arguments.real_number(
            weight, "each of weights", 0, 1e30
        )
        for user, weight in (
            weights.items() if isinstance(weights, Mapping) else enumerate(weights)
        )
    }
