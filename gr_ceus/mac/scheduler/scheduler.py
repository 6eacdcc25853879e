"""When to schedule, and among whom."""

import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gr_ceus.core.plan import Plan
from gr_ceus.mac.arq.queues import Backlog
from gr_ceus.mac.cell import Station
from gr_ceus.mac.config import SchedulerConfig
from gr_ceus.mac.csi.store import Estimate, EstimateStore
from gr_ceus.mac.scheduler.journal import Scheduled, plain_value
from gr_ceus.mac.scheduler.pipeline import Pipeline
from gr_ceus.mac.scheduler.policy import Policy
from gr_ceus.mac.scheduler.rounds import Round
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.numerics.batched import energy
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.settings import limits

_STARVED_AFTER, _LOOK_AT_ERRORS_EVERY = 100, 16  # schedules
_REMEMBERED_ANSWERS = 16
_CHEAP_RULES = ["conditional_entropy", "round_robin", "random"]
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
    fault: Exception | None  # why conditional entropy had to stand in for the rule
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
        self._answered: dict[int, dict[int | None, float]] = {}  # each frame's noise_var
        self.twins: Counter[int] = Counter()
        """How sure it is that each of these ids is in use twice."""

    @property
    def is_pipelined(self) -> bool:
        return self._pipeline.request is not None

    def follow(self, backlog: Backlog) -> None:
        self.has_data = backlog.has_data
        self.station = Station(self.station.cell_id, backlog.session)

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
        if not (twins := sorted(user for user, sureness in self.twins.items() if sureness > 8)):
            return None
        return f"two receivers have the same id, as user {twins[0]}; give each its own"

    @property
    def costliest(self) -> str:
        """The settings in force that cost a schedule the most time."""
        settings = self.settings
        cheap = {"algorithm": _CHEAP_RULES, "scheme": ["bd"], "power_limit": ["total"]}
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
        settings, estimates, fault = self.settings, self._candidates(), None
        try:
            plan = self._policy.plan(estimates, settings, self.store.held)
        except Exception as error:
            # A search too large, or a fault in the user's own rule, must not silence the link.
            default, fault = replace(settings, algorithm="conditional_entropy"), error
            plan = self._policy.plan(estimates, default, self.store.held)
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
        return Decision(plan, user_ids, schedule, now, fault, time.perf_counter() - began)

    def journal_entry(self, decision: Decision) -> Scheduled:
        """For the decision that has just been made."""
        settings = vars(self.settings) | {"seed": self.seed}
        plain = {name: plain_value(value) for name, value in settings.items()}
        has_data = None if self.has_data is None else sorted(self.has_data)
        return Scheduled(decision.at, decision.schedule, plain, has_data)

    def _candidates(self) -> list[Estimate]:
        settings, held = self.settings, self.store.held
        users = [user for user in sorted(held) if settings.weights.get(user, 1.0) > 0]
        if self.is_pipelined:
            users = [user for user in users if self._pipeline.is_present(user)]
        elif settings.mode == "round":  # whoever missed the sounding could not read the data
            users = [user for user in users if held[user].frame in (None, self._round.frame)]
        if self.has_data is not None:
            with_data = [user for user in users if user in self.has_data]
            users = with_data if with_data or settings.skip_empty else users
        if self.is_pipelined and settings.predict:
            return [self._pipeline.predicted(held[user]) for user in users]
        return [held[user] for user in users]

    def _notice_starvation(self, user_ids: np.ndarray, plan: Plan) -> None:
        if not self.has_data or self.settings.fairness != "none":
            return
        waiting = set(user_ids.tolist()).intersection(self.has_data)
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
