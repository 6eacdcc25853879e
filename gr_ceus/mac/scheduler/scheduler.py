"""When to schedule, and among whom."""

import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.core.plan import Plan
from gr_ceus.core.plug_ins import blamed
from gr_ceus.mac.cell import Station
from gr_ceus.mac.config import SchedulerConfig
from gr_ceus.mac.csi.store import Estimate, EstimateStore
from gr_ceus.mac.queues.backlog import Backlog, Demand, Load
from gr_ceus.mac.scheduler.journal import Scheduled, plain_value
from gr_ceus.mac.scheduler.pipeline import Pipeline
from gr_ceus.mac.scheduler.policy import Policy
from gr_ceus.mac.scheduler.rounds import Round
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.mac.scheduler.unbeamed import choose_unbeamed, left_for_beams
from gr_ceus.numerics.batched import energy
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.settings import limits

_STARVED_AFTER, _LOOK_AT_ERRORS_EVERY = 100, 16  # schedules
_REMEMBERED_ANSWERS = 16
_CHEAP_RULES = ["conditional_entropy", "round_robin", "random"]
_CHEAP_SCHEMES = ["bd", "coordinated_bd"]
STAND_INS: dict[str, tuple[str, Any]] = {
    "rule": ("algorithm", "conditional_entropy"),
    "precoder": ("scheme", "bd"),
    "fairness": ("fairness", "proportional"),
    "predictor": ("predictor", "the default predictor"),
}
"""For each part that can fail, its setting and what takes its place."""
_SHALLOW_NULLS = 0.05  # of the channel's power: an error that leaves them 13 dB deep


def _is_outdated(predicted: Estimate, reported: Estimate) -> bool:
    power = energy(predicted.h) / predicted.h.size
    return predicted.error_var > max(_SHALLOW_NULLS * power, 4 * reported.error_var)


class Decision(NamedTuple):
    """A schedule, the plan that it was made of, and when in seconds."""

    plan: Plan
    user_ids: np.ndarray  # behind each of the plan's indices
    schedule: Schedule
    at: float
    fault: Exception | None  # why one of our parts had to stand in for the user's own
    took: float = 0.0  # seconds on the host


class Scheduler:
    """Takes estimates, and makes one schedule after another. All times are the caller's."""

    def __init__(
        self, n_tx: int, settings: SchedulerConfig, seed: int = 0, cell_id: int | None = None
    ) -> None:
        self.station = Station(cell_id)
        self.settings, self.seed = settings, seed
        self.store = EstimateStore(n_tx)
        self.has_data: Collection[int] | None = None
        """The users with something to send, if that is known."""
        self.load: Load | None = None
        """How much each of them has. Without it, all are taken to have as much as they can get."""
        self._demands: dict[int, Demand] = {}
        self.layout: FrameFormat | None = None
        """The frame that schedules must fit, if that is known."""
        self.schedules = 0
        self.expired = 0
        self.outdated = 0
        """Of the users, those whose channel changes more than prediction can make up for."""
        self.warn: Callable[[str], object] = lambda line: None
        self._policy = Policy(n_tx, seed)
        self._round = Round()
        self._pipeline = Pipeline()
        self._period: tuple[float, float] | None = None  # its length, and when it ends
        self._passed_over: Counter[int] = Counter()
        self._last_present: set[int] = set()
        self._answered: dict[int, dict[int | None, float]] = {}  # each frame's noise_var
        self.twins: Counter[int] = Counter()
        """How sure it is that each of these ids is in use twice."""

    @property
    def is_pipelined(self) -> bool:
        return self._pipeline.request is not None

    def follow(self, backlog: Backlog) -> None:
        load = backlog.load or Load(dict.fromkeys(backlog.has_data, Demand()))
        for user in list(self._demands) if backlog.covers is None else backlog.covers:
            self._demands.pop(user, None)
        self._demands |= load.demands
        self.weigh(load._replace(demands=self._demands))
        self.station = Station(self.station.cell_id, backlog.session)

    def weigh(self, load: Load) -> None:
        """Take the queues into account, from the next schedule on."""
        self.load, self.has_data = load, load.demands.keys()

    def take(self, estimate: Estimate, now: float) -> None:
        self.station.check(estimate.user, estimate.station)
        old = self.store.held.get(estimate.user)
        if self.layout and not old:
            self.layout.check_subcarriers(estimate.shape[0], f"user {estimate.user}'s")
        if old and old.frame is not None:
            self._notice_twins(old, estimate)
        try:
            self.store.add(estimate, now)
        except ValueError:
            self._expire(now)  # what stands in its way may be too old to count
            self.store.add(estimate, now)
        if not self.is_pipelined:
            own_last, timeout = old.frame if old else None, self.settings.round_timeout
            self._round.add(
                estimate.user, estimate.frame, own_last=own_last, now=now, timeout=timeout
            )
        self._pipeline.use_predictor(self.settings.predictor)
        self._pipeline.add(estimate, self.settings.predict)

    def _notice_twins(self, old: Estimate, new: Estimate) -> None:
        """Two receivers with one id give two different answers to the same sounding."""
        heard = self._answered.setdefault(new.user, {old.frame: old.noise_var})
        is_twin = heard.setdefault(new.frame, new.noise_var) != new.noise_var
        if len(heard) > _REMEMBERED_ANSWERS:
            del heard[next(iter(heard))]
        if is_twin or new.user in self.twins:
            self.twins[new.user] = min(self.twins[new.user] + (4 if is_twin else -1), 40)
            self.twins = +self.twins

    @property
    def trouble(self) -> str | None:
        if twins := sorted(user for user, sureness in self.twins.items() if sureness > 8):
            return f"two receivers have the same id, as user {twins[0]}; give each its own"
        if self.schedules and self.settings.min_rates and not (self.load and self.load.seconds):
            return "min_rates cannot be held without the backlog of a framer; connect it"
        return self._policy.needs.min_rates.trouble

    @property
    def costliest(self) -> str:
        """The settings in force that cost a schedule the most time."""
        settings = self.settings
        cheap = {"algorithm": _CHEAP_RULES, "scheme": _CHEAP_SCHEMES, "power_limit": ["total"]}
        named = [
            f"{name}={plain_value(value)}"
            for name, values in cheap.items()
            if (value := getattr(settings, name)) not in values
        ]
        subcarriers = f"selection_subcarriers={settings.selection_subcarriers}"
        return ", ".join(named) or f"{subcarriers}, for {len(self.store.held)} users"

    def request(self, request: Request) -> None:
        """Have a schedule fall due for one frame, in place of any that was asked for before."""
        self._pipeline.ask(request)

    def leave(self, user: int) -> None:
        if user not in self.store.held:
            raise ValueError(f"user {user} cannot leave, as no estimate of it is held")
        self.store.remove(user)
        self._answered.pop(user, None)
        self.twins.pop(user, None)
        self._round.remove(user)
        self._pipeline.remove(user)

    def deadline(self, now: float) -> float | None:
        """When the next schedule falls due, if no trigger comes first."""
        settings = self.settings
        if self.is_pipelined:
            return now if self._pipeline.is_ready else None
        if settings.mode != "period":
            self._period = None
        elif not self._period or self._period[0] != settings.period:
            self._period = settings.period, now + settings.period
        if self._period:
            return self._period[1]
        if settings.mode != "round" or not self._round.is_open:
            return None
        return now if self._round_is_complete() else self._round.opened + settings.round_timeout

    def is_due(self, now: float) -> bool:
        return (deadline := self.deadline(now)) is not None and deadline <= now

    def _round_is_complete(self) -> bool:
        # Until there has been a round, nobody knows how many users are to come.
        known = len(self.store.held) if self.schedules else limits.MAX_USERS
        return self._round.is_complete(self.settings.round_size or known)

    def schedule(self, now: float) -> Decision:
        began = time.perf_counter()
        self._expire(now)
        settings, held = self.settings, self.store.held
        present, load, needs = self._present(), self._held_load(), self._policy.needs
        self._last_present = set(present)
        unbeamed: dict[int, float] = {}
        if load and load.unbeamed_elements:
            unbeamed = choose_unbeamed(load, {user: held[user] for user in present}, needs.waited)
        for_beams = left_for_beams(load, unbeamed) if load and unbeamed else load
        has_data = for_beams.demands if for_beams else self.has_data
        users = present if has_data is None else [user for user in present if user in has_data]
        if is_idle := not users:  # then streams of padding keep link adaptation informed
            users = [x for x in present if not (settings.skip_empty or x in unbeamed)]
            for_beams = None
        estimates = [self._as_it_will_be(held[user]) for user in users]
        plan, rates, fault = self._plan(estimates, for_beams, is_idle)
        unbeamed = {user: sinr for user, sinr in unbeamed.items() if user not in rates}
        if load:
            needs.record(load, {} if is_idle else rates, unbeamed, settings)
        user_ids = np.array([estimate.user for estimate in estimates], int)
        self._notice_starvation(user_ids, plan)
        if self.schedules % _LOOK_AT_ERRORS_EVERY == 0:
            self.outdated = sum(_is_outdated(x, self.store.held[x.user]) for x in estimates)
        self._round.close(timed_out=now >= self._round.opened + settings.round_timeout)
        if self._period and now >= self._period[1]:
            self._period = settings.period, max(self._period[1] + settings.period, now)
        frames = self._pipeline.answer() if self.is_pipelined else (self._round.frame, None)
        self.schedules += 1
        schedule = Schedule.of(plan, self.schedules - 1, user_ids, *frames)
        schedule.unbeamed_sinr = unbeamed
        return Decision(plan, user_ids, schedule, now, fault, time.perf_counter() - began)

    def _plan(
        self, estimates: list[Estimate], load: Load | None, is_idle: bool
    ) -> tuple[Plan, dict[int, float], Exception | None]:
        """A search too large, or a fault in a part of the user's own, must not silence the link."""
        settings, fault = self.settings, self._pipeline.take_fault()
        while True:
            try:
                terms = settings, self.store.held, load, self.is_pipelined, is_idle
                return *self._policy.plan(estimates, *terms), fault
            except Exception as error:
                name, stand_in = STAND_INS[blamed(error)]
                if getattr(settings, name) == stand_in:
                    raise
                settings, fault = replace(settings, **{name: stand_in}), fault or error

    def journal_entry(self, decision: Decision) -> Scheduled:
        """For the decision that has just been made."""
        settings = vars(self.settings) | {"seed": self.seed}
        plain = {name: plain_value(value) for name, value in settings.items()}
        with_data = self.has_data
        has_data = (
            None if with_data is None else sorted(x for x in self.store.held if x in with_data)
        )
        return Scheduled(decision.at, decision.schedule, plain, has_data, self._held_load())

    def _held_load(self) -> Load | None:
        """Of the users whose estimates are held, however many others have queues."""
        if not (load := self.load):
            return None
        users = (user for user in self.store.held if user in load.demands)
        return load._replace(demands={user: load.demands[user] for user in users})

    def _present(self) -> list[int]:
        weights = self.settings.weights
        return [x for x in sorted(self.store.held) if weights.get(x, 1.0) > 0 and self._answers(x)]

    def _answers(self, user: int) -> bool:
        if self.is_pipelined:
            return self._pipeline.is_present(user)
        # In rounds, whoever missed the sounding could not read the data.
        frame = self.store.held[user].frame
        return self.settings.mode != "round" or frame in (None, self._round.frame)

    def is_missing(self, user: int) -> bool:
        """Whether the last schedule had to do without it, as it did not answer."""
        return user not in self._last_present and self.settings.weights.get(user, 1.0) > 0

    def _as_it_will_be(self, estimate: Estimate) -> Estimate:
        predicts = self.is_pipelined and self.settings.predict
        return self._pipeline.predicted(estimate) if predicts else estimate

    def _notice_starvation(self, user_ids: np.ndarray, plan: Plan) -> None:
        if not self.has_data or self.settings.fairness != "none":
            return
        waiting = {user for user in user_ids.tolist() if user in self.has_data}
        waiting -= set(user_ids[plan.stream_users].tolist())
        self._passed_over = Counter({user: self._passed_over[user] + 1 for user in waiting})
        if starved := sorted(u for u in waiting if self._passed_over[u] == _STARVED_AFTER):
            self.warn(
                f"the queue of user {', '.join(map(str, starved)):.80} starves: maximum sum rate "
                f"has passed it over {_STARVED_AFTER} times in a row; set fairness to proportional"
            )

    def _expire(self, now: float) -> None:
        if max_age := self.settings.max_age:
            held = self.store.held
            for user in [user for user in held if held[user].arrival < now - max_age]:
                self.leave(user)
                self.expired += 1
