"""Weights, fairness and turns, around `schedule`."""

from collections.abc import Collection, Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.core.api import precode, schedule
from gr_ceus.core.plan import Plan
from gr_ceus.core.problem import UserState
from gr_ceus.core.rules import RULES
from gr_ceus.mac.config import SchedulerConfig
from gr_ceus.mac.csi.store import Estimate, over_unit_noise
from gr_ceus.mac.queues.backlog import Load
from gr_ceus.mac.scheduler.fairness import ProportionalFair, weights_by
from gr_ceus.mac.scheduler.needs import Needs
from gr_ceus.settings.checks import whole_number

_SPARE_RATE = 1.3  # that a user keeps beyond its need, for link adaptation's errors
_LEAST_POWER = 0.05  # of what it would have had


def _takes_modes(settings: SchedulerConfig) -> bool:
    """Whether the rule chooses eigenmodes, which `precode` cannot take."""
    return settings.algorithm in ("streams", RULES["streams"])


def _is_worth_keeping(plan: Plan, errors: list[float], settings: SchedulerConfig) -> bool:
    """Not if many would wait their turn, or if channels change so fast that the beams leak."""
    is_most = 2 * len(plan.users) >= len(errors)
    return is_most and settings.power * median(errors) < 1 and not _takes_modes(settings)


def _user_rates(plan: Plan, n_users: int) -> np.ndarray:
    return np.bincount(plan.stream_users, plan.stream_rates, n_users)


def _with_power_where_data_is(
    plan: Plan,
    needed: np.ndarray,
    h: Any,
    weights: np.ndarray,
    errors: Any,
    settings: SchedulerConfig,
) -> Plan:
    """The same users, with less power for any whose rate is far more than is `needed`.

    Under water-filling, a stream's 1 + SINR is in proportion to its user's weight.
    """
    rates = _user_rates(plan, len(needed))
    spare = np.maximum(rates - _SPARE_RATE * needed, 0)
    is_worth_it = spare.max() > 1 and (rates > 0)[spare == 0].any()
    if not is_worth_it or _takes_modes(settings):
        return plan
    n_streams = np.bincount(plan.stream_users, minlength=len(needed)).clip(1)
    lowered = weights * np.maximum(2 ** (-spare / n_streams), _LEAST_POWER)
    terms = settings.power, settings.scheme, settings.power_limit
    other = precode(h, plan.users, *terms, weights=lowered, error_var=errors)
    worths = [weights @ np.minimum(_user_rates(x, len(needed)), needed) for x in (plan, other)]
    return other if worths[1] > worths[0] else plan


class _Choice(NamedTuple):
    """Users whom the rule has chosen, and how it was asked."""

    chosen: np.ndarray  # indices into `among`
    among: list[int]
    settings: SchedulerConfig
    uses_left: int


class Policy:
    """Makes one plan after another."""

    def __init__(self, n_tx: int, seed: int) -> None:
        self._n_tx = n_tx
        self._fair = ProportionalFair()
        self.needs = Needs(n_tx, self._fair)
        self._rng = np.random.default_rng(whole_number(seed, "seed", 0))
        self._turn = 0
        self._choice: _Choice | None = None

    def plan(
        self,
        estimates: Sequence[Estimate],
        settings: SchedulerConfig,
        everyone: Collection[int],
        load: Load | None = None,
        is_pipelined: bool = False,
        is_idle: bool = False,
    ) -> tuple[Plan, dict[int, float]]:
        """A plan whose indices are into `estimates`, and the rate that each served user can use.

        Fairness remembers `everyone`. With a `load`, all of `estimates` have a demand in it.
        """
        if not estimates:
            return precode(np.zeros((1, 1, self._n_tx)), [], settings.power), {}
        users, h = [estimate.user for estimate in estimates], over_unit_noise(estimates)
        errors = [estimate.error_var / estimate.noise_var for estimate in estimates]
        error_var = errors if any(errors) else None
        has_own_rule = callable(settings.algorithm) and settings.algorithm not in RULES.values()
        state = self._state(users, load) if has_own_rule or callable(settings.fairness) else None
        if state and is_idle:
            state.queued_bytes[:] = 0
        weights = self._weights(users, h, settings, load, state)
        may_keep = is_pipelined and load is not None and load.is_saturated
        may_keep &= self.needs.is_settled and not settings.min_rates
        kept, self._choice = self._choice, None
        if kept and kept.among == users and not weights[kept.chosen].all():
            kept = None
        if (
            may_keep
            and kept
            and kept.uses_left
            and (kept.among, kept.settings) == (users, settings)
        ):
            terms = settings.power, settings.scheme, settings.power_limit
            plan = precode(h, kept.chosen, *terms, weights=weights, error_var=error_var)
            self._choice = kept._replace(uses_left=kept.uses_left - 1)
        else:
            plan = self._choose(h, weights, error_var, settings, state)
            if may_keep and _is_worth_keeping(plan, errors, settings):
                self._choice = _Choice(plan.users, users, settings, settings.selection_period - 1)
        rates = _user_rates(plan, len(users))
        if load and not load.is_saturated:
            demands = [load.demands[user] for user in users]
            needed = np.array([x.bits / x.efficiency / load.stream_elements for x in demands])
            if (rates > needed).any():
                plan = _with_power_where_data_is(plan, needed, h, weights, error_var, settings)
                rates = np.minimum(_user_rates(plan, len(users)), needed)
        used = {user: rate for user, rate in zip(users, rates.tolist(), strict=True) if rate}
        if settings.fairness != "none" or has_own_rule:
            self._fair.window = settings.fairness_window
            self._fair.record(list(everyone), used, set(everyone) - set(users) if load else ())
        return plan, used

    def _state(self, users: list[int], load: Load | None) -> UserState:
        state = UserState.without_queues(users, self._fair.means(users))
        if load:
            state.queued_bytes[:] = [load.demands[user].queued_bytes for user in users]
            state.oldest_ages[:] = [load.demands[user].oldest_age for user in users]
        return state

    def _weights(
        self,
        users: list[int],
        h: Any,
        settings: SchedulerConfig,
        load: Load | None,
        state: UserState | None,
    ) -> np.ndarray:
        weights = np.array([settings.weights.get(user, 1.0) for user in users])
        if state and callable(settings.fairness):
            weights *= weights_by(settings.fairness, state)
            if not settings.min_rates:  # it has seen the queues, and is not to be corrected
                return weights
        if load:
            return self.needs.weights(users, weights, h, load, settings)
        return (
            weights * self._fair.weights(users) if settings.fairness == "proportional" else weights
        )

    def _choose(
        self,
        h: Any,
        weights: np.ndarray,
        error_var: Any,
        settings: SchedulerConfig,
        state: UserState | None,
    ) -> Plan:
        plan = schedule(
            h,
            settings.power,
            algorithm=settings.algorithm,
            scheme=settings.scheme,
            max_users=settings.max_users or None,
            weights=weights,
            power_limit=settings.power_limit,
            rng=self._rng,
            turn=self._turn,
            error_var=error_var,
            selection_subcarriers=settings.selection_subcarriers,
            state=state,
        )
        self._turn += 1
        return plan
