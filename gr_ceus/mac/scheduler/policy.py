"""Weights, fairness and turns, around `schedule`."""

from collections.abc import Collection, Sequence

import numpy as np

from gr_ceus.core.api import precode, schedule
from gr_ceus.core.plan import Plan
from gr_ceus.mac.config import SchedulerConfig
from gr_ceus.mac.csi.store import Estimate, over_unit_noise
from gr_ceus.mac.scheduler.fairness import ProportionalFair
from gr_ceus.settings.checks import whole_number


class Policy:
    """Makes one plan after another."""

    def __init__(self, n_tx: int, seed: int) -> None:
        self._n_tx = n_tx
        self._fair = ProportionalFair()
        self._rng = np.random.default_rng(whole_number(seed, "seed", 0))
        self._turn = 0

    def plan(
        self, estimates: Sequence[Estimate], settings: SchedulerConfig, everyone: Collection[int]
    ) -> Plan:
        """A plan whose indices are into `estimates`. Fairness remembers `everyone`."""
        if not estimates:
            return precode(np.zeros((1, 1, self._n_tx)), [], settings.power)
        users = [estimate.user for estimate in estimates]
        errors = [estimate.error_var / estimate.noise_var for estimate in estimates]
        fair = settings.fairness == "proportional"
        weights = None
        if fair or settings.weights:
            weights = np.array([settings.weights.get(user, 1.0) for user in users])
            weights *= self._fair.weights(users) if fair else 1
        plan = schedule(
            over_unit_noise(estimates),
            settings.power,
            algorithm=settings.algorithm,
            scheme=settings.scheme,
            max_users=settings.max_users or None,
            weights=weights,
            power_limit=settings.power_limit,
            rng=self._rng,
            turn=self._turn,
            error_var=errors if any(errors) else None,
            selection_subcarriers=settings.selection_subcarriers,
        )
        self._turn += 1
        if fair:
            rates: np.ndarray = np.bincount(plan.stream_users, plan.stream_rates, len(users))
            self._fair.window = settings.fairness_window
            self._fair.record(list(everyone), dict(zip(users, rates.tolist(), strict=True)))
        return plan
