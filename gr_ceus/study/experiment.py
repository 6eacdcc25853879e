"""What a sweep is to compare, and what it does with one drop of users."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from gr_ceus.channels import ChannelOptions
from gr_ceus.core.api import POWER_LIMITS, schedule
from gr_ceus.core.capacity import dirty_paper_capacity
from gr_ceus.core.plug_ins import RuleError, blamed
from gr_ceus.core.problem import UserState
from gr_ceus.core.rules import find_rule
from gr_ceus.mac.csi.prediction.own import find_predictor
from gr_ceus.mac.scheduler.fairness import ProportionalFair, find_fairness, weights_by
from gr_ceus.settings.checks import choice, real_number, whole_number
from gr_ceus.study import scoring
from gr_ceus.study.algorithms import CAPACITY, check, parse
from gr_ceus.study.knowledge import Knowledge


@dataclass(frozen=True)
class Experiment:
    algorithms: Sequence[str]  # "dirty_paper", or as `algorithms.parse` takes them
    user_counts: Sequence[int]
    snrs_db: Sequence[float]
    draws: int
    channel: ChannelOptions
    power_limit: str = "total"
    max_users: int = 0
    estimate_error_db: float | None = None
    estimate_age: float = 0.0
    sounding_period: float = 0.0035
    fairness: str | None = None  # for the algorithms that name none
    slots: int = 200  # of each drop, if there is any fairness
    sample_rate: float = 5e6  # the bandwidth, for an IEEE model

    def __post_init__(self) -> None:
        for name in self.algorithms:
            if name != CAPACITY:
                check(name)
        for count in self.user_counts:
            whole_number(count, "each of --users", 1)
        for snr_db in self.snrs_db:
            real_number(snr_db, "each of --snr-db", -200, 200)
        whole_number(self.draws, "--draws", 1, 10**6)
        choice(self.power_limit, "--power-limit", POWER_LIMITS)
        whole_number(self.max_users, "--max-users", 0)
        real_number(self.estimate_error_db or 0, "--estimate-error-db", -200, 40)
        real_number(self.estimate_age, "--estimate-age", 0, 1e3)
        real_number(self.sounding_period, "--sounding-period", 1e-6, 1e3)
        whole_number(self.slots, "--slots", 1, 10**6)
        real_number(self.sample_rate, "--sample-rate", 1, 1e10)
        find_fairness(self.fairness or "none", "--fairness")
        if self.has_fairness and CAPACITY in self.algorithms:
            raise ValueError(f"{CAPACITY} is a sum rate, and cannot be compared under --fairness")

    @property
    def has_fairness(self) -> bool:
        return bool(self.fairness) or any(parse(name).fairness for name in self.algorithms)

    @property
    def n_slots(self) -> int:
        return self.slots if self.has_fairness else 1

    @property
    def predicts(self) -> bool:
        return any(parse(name).predicts for name in self.algorithms)

    @property
    def is_estimated(self) -> bool:
        return self.estimate_error_db is not None or self.estimate_age > 0 or self.predicts


class Drop(NamedTuple):
    """One draw of the users. One of the two functions gives their (user, subcarrier, rx, tx)."""

    number: int
    n_users: int
    course: Callable[[float], np.ndarray] | None = None  # by the seconds from the first slot
    fades: Callable[[int], np.ndarray] | None = None  # by the slot, for users who do not move


class _Slot(NamedTuple):
    truth: np.ndarray
    known: dict[str | None, tuple[np.ndarray, np.ndarray | None]]  # by predictor: h and error_var


def still(h: np.ndarray, when: float) -> np.ndarray:
    return h


def _slots(experiment: Experiment, n_soundings: int, drop: Drop) -> Iterator[_Slot]:
    names = {parse(name).predictor for name in experiment.algorithms}
    kinds = {name: find_predictor(name) for name in names if name is not None}
    rng = np.random.default_rng([experiment.channel.seed, 5, drop.n_users, drop.number])
    knowledge = None
    for slot in range(experiment.n_slots):
        course = partial(still, drop.fades(slot)) if drop.fades else drop.course
        assert course
        if not experiment.is_estimated:
            h = course(slot * experiment.sounding_period * bool(drop.course))
            yield _Slot(h, {None: (h, None)})
            continue
        if knowledge and drop.course:
            knowledge.advance()
        else:
            knowledge = Knowledge(
                course,
                rng,
                error_db=experiment.estimate_error_db,
                age=experiment.estimate_age,
                period=experiment.sounding_period,
                n_soundings=n_soundings,
            )
            knowledge.learn(kinds.values())
        predicted = {name: knowledge.predicted(kind) for name, kind in kinds.items()}
        yield _Slot(knowledge.truth, dict([(None, (knowledge.newest, None)), *predicted.items()]))


class _Contender:
    """One algorithm at one SNR, through the slots of one drop."""

    def __init__(self, experiment: Experiment, name: str, snr_db: float, drop: Drop) -> None:
        self._experiment, self._algorithm, self._power = (
            experiment,
            parse(name),
            10 ** (snr_db / 10),
        )
        self._rng = np.random.default_rng([experiment.channel.seed, 3, drop.n_users, drop.number])
        self._turn, self._users = drop.number, range(drop.n_users)
        self._means = ProportionalFair()
        self.totals, self.sum = np.zeros(drop.n_users), 0.0

    def serve(self, slot: _Slot) -> None:
        experiment, (rule, scheme, max_users, predictor, fairness) = (
            self._experiment,
            self._algorithm,
        )
        if rule == CAPACITY:
            self.sum += dirty_paper_capacity(slot.truth, self._power)
            return
        state = UserState.without_queues(self._users, self._means.means(self._users))
        estimate, error_var = slot.known[predictor]
        plan = schedule(
            estimate,
            self._power,
            algorithm=find_rule(rule),
            scheme=scheme or "bd",
            max_users=(experiment.max_users if max_users is None else max_users) or None,
            weights=weights_by(find_fairness(fairness or experiment.fairness or "none"), state),
            power_limit=experiment.power_limit,
            rng=self._rng,
            turn=self._turn,
            error_var=error_var,
            state=state,
        )
        rates = np.bincount(plan.stream_users, plan.stream_rates, len(self._users))
        if experiment.is_estimated:
            rates = scoring.user_rates(plan, slot.truth)
        self._means.record(self._users, dict(enumerate(rates.tolist())))
        self.totals += rates
        self.sum += rates.sum() if experiment.is_estimated else plan.sum_rate
        self._turn += 1


def rates_in(drop: Drop, experiment: Experiment, n_soundings: int) -> np.ndarray:
    """(SNR, algorithm, 1 + user): the sum rate and then each user's, as means over the slots."""
    contenders = [
        _Contender(experiment, name, snr_db, drop)
        for snr_db, name in product(experiment.snrs_db, experiment.algorithms)
    ]
    try:
        for slot in _slots(experiment, n_soundings, drop):
            for contender in contenders:
                contender.serve(slot)
    except Exception as error:
        has_own_rule = any("." in parse(name).rule for name in experiment.algorithms)
        if blamed(error) == "rule" and not has_own_rule:
            raise
        raise RuleError.of(error) from None
    rates = np.array([[each.sum, *each.totals] for each in contenders]) / experiment.n_slots
    return rates.reshape(len(experiment.snrs_db), len(experiment.algorithms), -1)
