"""Runs rules over a recording, through the same `Scheduler` as a live scheduler."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.core.rules import RuleError
from gr_ceus.mac.config import PLUG_INS, SchedulerConfig, with_imports
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.scheduler.journal import Left, Requested, Scheduled, Taken
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.mac.scheduler.scheduler import Decision, Scheduler
from gr_ceus.metrics.goodput import jain_index
from gr_ceus.numerics.batched import energy
from gr_ceus.recording import Recording
from gr_ceus.settings.checks import real_number
from gr_ceus.study import algorithms
from gr_ceus.study.scoring import user_rate
from gr_ceus.study.soundings import Soundings

_POINTS = 200  # of a curve over time
_AWAITED_FRAMES = 1024
_SETTINGS = {each.name for each in fields(SchedulerConfig)}

log = logging.getLogger(__name__)


@dataclass
class Outcome:
    """What one algorithm achieved. Rates are means over all schedules, in bit/s/Hz."""

    algorithm: str
    schedules: int = 0
    as_live: int | None = None  # schedules with the live one's users and precoder
    planned_sum_rate: float = 0.0
    user_rates: dict[int, float] = field(default_factory=dict)
    seconds: list[float] = field(default_factory=list)
    sum_rates: list[float] = field(default_factory=list)  # from each of `seconds` to the next

    @property
    def sum_rate(self) -> float:
        return sum(self.user_rates.values())

    @property
    def jain(self) -> float:
        """Jain's index of all users' rates."""
        return jain_index(self.user_rates.values())


class Replayed(NamedTuple):
    outcomes: list[Outcome]
    estimate_age: float | None  # the mean that the soundings allowed, in seconds


def _is_same(decision: Decision, live: Schedule) -> bool:
    plan = decision.plan
    if not np.array_equal(decision.user_ids[plan.stream_users], live.stream_users):
        return False
    if plan.precoder.size != live.precoder.size:
        return False
    # Each beam's phase is arbitrary, and may differ between machines.
    ours = plan.precoder.reshape(live.precoder.shape)
    overlap = np.abs((ours.conj() * live.precoder).sum(axis=1)).sum()
    return bool(2 * overlap >= (1 - 1e-5) * (energy(ours) + energy(live.precoder)))


class _Run:
    """One algorithm's scheduler and its score."""

    def __init__(
        self, name: str, changes: Mapping[str, Any], live: Mapping[str, Any], n_tx: int, length: int
    ) -> None:
        self._changes, self._live = changes, live
        self.scheduling = Scheduler(n_tx, self._settings(), live.get("seed", 0))
        self._outcome = Outcome(name)
        self._stride = -(-length // _POINTS)
        self._totals: defaultdict[int, float] = defaultdict(float)
        self._sums = np.zeros(_POINTS)
        self._awaited: dict[int, tuple[int, Decision, dict[int, float]]] = {}
        self._complaints: set[str] = set()

    def _settings(self) -> SchedulerConfig:
        values = {name: value for name, value in self._live.items() if name in _SETTINGS}
        # Loading a part runs its code, which a file must not be able to ask for.
        for name, built_in in PLUG_INS.items():
            if name not in self._changes and values.get(name) not in (None, *built_in):
                kind, flag = ("rule", "algorithms") if name == "algorithm" else (name, name)
                raise ValueError(
                    f"the recording was made with the {kind} {values[name]!r:.80}; "
                    f"name it, or others, in --{flag}"
                )
        return SchedulerConfig(**{**values, **self._changes})

    def _complain(self, kind: str, cause: object) -> None:
        if kind not in self._complaints:
            self._complaints.add(kind)
            log.warning("%s: %s: %s", self._outcome.algorithm, kind, cause)

    def follow(self, live: Mapping[str, Any]) -> None:
        if live and live is not self._live:
            self._live = live
            self.scheduling.settings = self._settings()

    def take(self, estimate: Estimate, now: float) -> None:
        self._totals[estimate.user] += 0
        try:
            self.scheduling.take(estimate, now)
        except ValueError as error:
            self._complain("leaving out estimates", error)

    def schedule(
        self, now: float, for_frame: int | None, truth: Mapping[int, Estimate]
    ) -> Decision:
        """It is scored on `truth`, until `correct` is given the estimates of `for_frame`."""
        decision, outcome = self.scheduling.schedule(now), self._outcome
        if decision.fault:
            raise RuleError.of(decision.fault)
        point, within = divmod(outcome.schedules, self._stride)
        if not within:
            outcome.seconds.append(now)
        outcome.schedules += 1
        outcome.planned_sum_rate += decision.plan.sum_rate
        rates = dict.fromkeys(decision.user_ids[decision.plan.stream_users].tolist(), 0.0)
        for user in rates:
            self._score(point, decision, rates, truth[user])
        if for_frame is not None:
            self._awaited.pop(for_frame, None)
            self._awaited[for_frame] = point, decision, rates
            if len(self._awaited) > _AWAITED_FRAMES:
                del self._awaited[next(iter(self._awaited))]
        return decision

    def correct(self, estimate: Estimate) -> None:
        if estimate.frame in self._awaited and estimate.user in self._awaited[estimate.frame][2]:
            self._score(*self._awaited[estimate.frame], estimate)

    def _score(
        self, point: int, decision: Decision, rates: dict[int, float], truth: Estimate
    ) -> None:
        n_subcarriers, n_tx, _ = decision.plan.precoder.shape
        if truth.shape[2] != n_tx:
            return  # the scheduler refuses such an estimate too
        index = decision.user_ids.tolist().index(truth.user)
        h = truth.in_subbands(n_subcarriers) / np.sqrt(truth.noise_var)
        rate = user_rate(decision.plan, index, h)
        self._totals[truth.user] += rate - rates[truth.user]
        self._sums[point] += rate - rates[truth.user]
        rates[truth.user] = rate

    def finish(self, as_live: int | None = None) -> Outcome:
        outcome, count = self._outcome, self._outcome.schedules
        starts = np.arange(0, count, self._stride)
        outcome.as_live = as_live
        outcome.planned_sum_rate /= count
        outcome.user_rates = {user: self._totals[user] / count for user in sorted(self._totals)}
        outcome.seconds = [seconds - outcome.seconds[0] for seconds in outcome.seconds]
        outcome.sum_rates = (self._sums[: len(starts)] / np.diff([*starts, count])).tolist()
        return outcome


def _as_recorded(
    recording: Recording, runs: list[_Run], progress: Callable[[], object]
) -> Replayed:
    same = [0] * len(runs)
    for entry in recording.entries():
        for k, run in enumerate(runs):
            held = run.scheduling.store.held
            match entry:
                case Taken(at, estimate):
                    run.take(estimate, at)
                    run.correct(estimate)
                case Requested(_, request):
                    run.scheduling.request(request)
                case Left(_, user) if user in held:
                    run.scheduling.leave(user)
                case Scheduled(at, live, settings, has_data, load):
                    run.follow(settings)
                    run.scheduling.has_data, run.scheduling.load = has_data, load
                    same[k] += _is_same(run.schedule(at, live.for_frame, held), live)
        if isinstance(entry, Scheduled):
            progress()
    return Replayed([run.finish(count) for run, count in zip(runs, same, strict=True)], None)


def _at_each_sounding(
    soundings: Soundings, age: float, runs: list[_Run], progress: Callable[[], object]
) -> Replayed:
    """Each sounding is scheduled from those at least `age` before it, to the nearest sounding."""
    older, known, ages = iter(soundings), 0, []
    truth: dict[int, Estimate] = {}
    for k, now in enumerate(soundings):
        truth.update((estimate.user, estimate) for estimate in now.estimates)
        for run in runs:
            run.scheduling.request(Request(now.frame))
        latest = now.seconds - age + soundings.period / 2
        while known <= k and soundings.seconds[known] <= latest:
            for estimate in next(older).estimates:
                for run in runs:
                    run.take(estimate, now.seconds)
            known += 1
        if known:
            ages.append(now.seconds - soundings.seconds[known - 1])
            for run in runs:
                run.schedule(now.seconds, None, truth)
        progress()
    if not ages:
        raise ValueError(
            f"--estimate-age is {age:g} s, but the recording lasts {soundings.seconds[-1]:g} s"
        )
    return Replayed([run.finish() for run in runs], float(np.mean(ages)))


def _changes_for(name: str) -> dict[str, Any]:
    algorithm = algorithms.parse(name)
    algorithms.check(name if algorithm.rule else f"conditional_entropy{name}")
    changes = dict(zip(algorithm._fields[1:], algorithm[1:], strict=True))
    changes |= {"algorithm": algorithm.rule or None, "predict": algorithm.predicts or None}
    return {key: value for key, value in changes.items() if value is not None}


def replay(
    recording: Recording,
    names: Sequence[str] = (),
    changes: Mapping[str, Any] | None = None,
    estimate_age: float | None = None,
    progress: Callable[[int], object] = lambda total: None,
) -> Replayed:
    """Run each algorithm in `names`, or else the live one, with `changes` to the live settings.

    It schedules when the live scheduler did and on what that knew. With an `estimate_age` in
    seconds, or where the recording gives no other way, it schedules at each sounding.
    """
    index = recording.file["estimates/index"]
    if not len(index):
        raise ValueError(f"{recording.file.filename} holds no estimates")
    if recording.dropped:
        log.warning("the recorder dropped %d messages, so schedules may differ", recording.dropped)
    first = next(recording.schedules(), None)
    journaled, pipelined = bool(first and first.settings), len(recording.file["requests"]) > 0
    live = first.settings if first and journaled else recording.settings
    common = {**({} if pipelined else {"predict": False}), **(changes or {})}
    # A name without a rule, such as ":zf", keeps the live one.
    rule = str(live.get("algorithm", SchedulerConfig.algorithm))
    each = {
        name if algorithms.parse(name).rule else rule + name: common | _changes_for(name)
        for name in names or [""]
    }
    n_tx = int(np.median(index.fields("n_tx")[:1001]))

    def runs(length: int) -> list[_Run]:
        return [_Run(name, with_imports(own), live, n_tx, length) for name, own in each.items()]

    # Only a request makes a scheduler predict.
    lacks_requests = not pipelined and any(own["predict"] for own in each.values())
    if first and estimate_age is None and not lacks_requests:
        length = len(recording.file["schedules/index"])
        return _as_recorded(recording, runs(length), lambda: progress(length))
    age = real_number(estimate_age or 0.0, "--estimate-age", 0)
    soundings = Soundings(recording, on_station_clock=journaled)
    return _at_each_sounding(soundings, age, runs(len(soundings)), lambda: progress(len(soundings)))
