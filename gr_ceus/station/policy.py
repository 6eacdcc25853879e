"""Scheduling over time: settings, fairness and empty queues, around `schedule`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gr_ceus.core import arguments
from gr_ceus.core.api import POWER_LIMITS, precode, schedule
from gr_ceus.core.plan import Plan
from gr_ceus.core.problem import Rule
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES
from gr_ceus.station.estimates import EstimateStore
from gr_ceus.station.fairness import ProportionalFair


@dataclass(frozen=True)
class Settings:
    """The scheduler block's parameters, checked."""

    power: float
    algorithm: str | Rule
    scheme: str
    max_users: int
    power_limit: str
    weights: Any
    fairness: str
    fairness_window: float
    skip_empty: bool
    mode: str
    period: float
    round_size: int
    round_timeout: float
    max_age: float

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
        if self.skip_empty not in (False, True):
            raise ValueError(f"skip_empty must be true or false; got {self.skip_empty!r}")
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


class Policy:
    """Makes one plan after another from the estimates held."""

    def __init__(self, seed: int) -> None:
        self._fair = ProportionalFair()
        self._rng = np.random.default_rng(arguments.whole_number(seed, "seed", 0))
        self._turn = 0

    def plan(
        self, store: EstimateStore, settings: Settings, has_data: Collection[int] | None
    ) -> tuple[Plan, np.ndarray]:
        """A plan, and the user id behind each of its indices."""
        users = sorted(store.held)
        if settings.mode == "round":  # whoever missed this sounding could not read the data either
            users = [user for user in users if store.held[user].frame in (None, store.frame)]
        if settings.skip_empty and has_data is not None:
            users = [user for user in users if user in has_data]
        if settings.weights:
            users = [user for user in users if settings.weights.get(user, 1.0) > 0]
        if not users:
            return precode(np.zeros((1, 1, store.n_tx)), [], settings.power), np.zeros(0, int)
        fair = settings.fairness == "proportional"
        weights = None
        if fair or settings.weights:
            weights = np.array([settings.weights.get(user, 1.0) for user in users])
            weights *= self._fair.weights(users) if fair else 1
        plan = schedule(
            store.channels(users),
            settings.power,
            settings.algorithm,
            settings.scheme,
            settings.max_users or None,
            weights,
            settings.power_limit,
            rng=self._rng,
            turn=self._turn,
        )
        self._turn += 1
        if fair:
            rates = np.bincount(plan.stream_users, plan.stream_rates, len(users))
            self._fair.window = settings.fairness_window
            self._fair.record(list(store.held), dict(zip(users, rates.tolist(), strict=True)))
        return plan, np.array(users)
