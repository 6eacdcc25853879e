"""Sum rates of several rules on the same channel draws."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

from gr_ceus.channels import Channel, ChannelOptions, open_channel
from gr_ceus.channels.fading import Fading
from gr_ceus.channels.replay import Replay
from gr_ceus.core.api import POWER_LIMITS, schedule
from gr_ceus.core.capacity import dirty_paper_capacity
from gr_ceus.core.rules import RuleError, find_rule
from gr_ceus.settings.checks import choice, real_number, whole_number
from gr_ceus.study import scoring
from gr_ceus.study.algorithms import CAPACITY, check, parse
from gr_ceus.study.knowledge import SOUNDINGS, Knowledge
from gr_ceus.study.workers import run_jobs

_DRAWS_IN_A_JOB, _FEWEST_SOUNDINGS = 5, 8

log = logging.getLogger(__name__)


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

    @property
    def predicts(self) -> bool:
        return any(parse(name).predicts for name in self.algorithms)

    @property
    def is_estimated(self) -> bool:
        return self.estimate_error_db is not None or self.estimate_age > 0 or self.predicts


Course = Callable[[float], np.ndarray]
"""A channel at a time in seconds. It is used at time 0."""


class _Job(NamedTuple):
    experiment: Experiment
    place: int  # in user_counts
    draws: range
    courses: list[Course]
    n_soundings: int


def _still(h: np.ndarray, seconds: float) -> np.ndarray:
    return h


def _rates_of_draw(
    experiment: Experiment, n_soundings: int, course: Course, draw: int
) -> list[list[float]]:
    """(SNR, algorithm)."""
    h, seed = course(0.0), experiment.channel.seed
    known: dict[bool, tuple[np.ndarray, np.ndarray | None]] = {False: (h, None)}
    if experiment.is_estimated:
        knowledge = Knowledge(
            course,
            np.random.default_rng([seed, 5, len(h), draw]),
            error_db=experiment.estimate_error_db,
            age=experiment.estimate_age,
            period=experiment.sounding_period,
            n_soundings=n_soundings,
        )
        known[False] = knowledge.newest, None
        if experiment.predicts:
            known[True] = knowledge.predicted()

    def sum_rate(name: str, power: float) -> float:
        if name == CAPACITY:
            return dirty_paper_capacity(h, power)
        rule, scheme, max_users, predicts = parse(name)
        estimate, error_var = known[predicts]
        try:
            plan = schedule(
                estimate,
                power,
                algorithm=find_rule(rule),
                scheme=scheme or "bd",
                max_users=(experiment.max_users if max_users is None else max_users) or None,
                power_limit=experiment.power_limit,
                rng=np.random.default_rng([seed, 3, len(h), draw]),
                turn=draw,
                error_var=error_var,
            )
        except Exception as error:
            if "." not in rule:
                raise
            raise RuleError.of(error) from None
        return scoring.sum_rate(plan, h) if experiment.is_estimated else plan.sum_rate

    return [
        [sum_rate(name, 10 ** (snr_db / 10)) for name in experiment.algorithms]
        for snr_db in experiment.snrs_db
    ]


def _sum_rates(job: _Job) -> np.ndarray:
    """(SNR, algorithm, draw)."""
    with threadpool_limits(1):
        rates = map(
            partial(_rates_of_draw, job.experiment, job.n_soundings), job.courses, job.draws
        )
        return np.stack(list(map(np.array, rates)), axis=2)


def _user_counts(channel: Channel, wanted: Sequence[int]) -> Sequence[int]:
    if not isinstance(channel, Replay):
        return wanted or [channel.shape[1]]
    held = channel.users_at_a_time
    counts = wanted or [int(np.sort(held)[len(held) // 2])]
    for count in counts:
        if count > held.max():
            raise ValueError(f"--users is {count}, but the file has only {held.max()} at a time")
        if count > held.min():
            usable = np.sum(held >= count)
            log.info("%d of the file's %d times have %d users to draw", usable, len(held), count)
    return counts


class Sweep:
    """Each draw follows from the seed, the user count and its number, whoever computes it."""

    def __init__(self, experiment: Experiment) -> None:
        """With no user counts, a channel file's own is taken."""
        # A file is opened whole, so that each draw chooses from all of its users.
        most = None if experiment.channel.channels else max(experiment.user_counts, default=None)
        self._channel = open_channel(replace(experiment.channel, users=most))
        _, _, self.n_rx, self.n_tx = self._channel.shape
        self.experiment = experiment = replace(
            experiment, user_counts=_user_counts(self._channel, experiment.user_counts)
        )
        self._n_soundings = SOUNDINGS
        if isinstance(self._channel, Replay) and (experiment.estimate_age or experiment.predicts):
            self._fit_to_series(self._channel)
        if self._channel.moves != (experiment.estimate_age > 0) and not experiment.predicts:
            log.warning("a channel's motion and --estimate-age have no effect without each other")
        shape = (
            len(experiment.user_counts),
            len(experiment.snrs_db),
            len(experiment.algorithms),
            experiment.draws,
        )
        self.rates = np.full(shape, np.nan)
        """(user count, SNR, algorithm, draw), in bit/s/Hz. NaN until computed."""

    def _fit_to_series(self, series: Replay) -> None:
        """The predictor learns from as much of a file's past as there is."""
        experiment = self.experiment
        series.play_in_time(required=True)
        if not series.moves and experiment.estimate_age:
            raise ValueError("--estimate-age does not apply to --channels of a single time")
        if series.moves:
            room = (0.75 * series.seconds - experiment.estimate_age) / experiment.sounding_period
            least = _FEWEST_SOUNDINGS if experiment.predicts else 1
            self._n_soundings = min(math.floor(room) + 1, SOUNDINGS if experiment.predicts else 1)
            if self._n_soundings < least:
                raise ValueError(
                    f"the file's {series.seconds:g} s are too short for --estimate-age"
                    + f" and {least} soundings, --sounding-period apart" * experiment.predicts
                )

    def _course(self, rng: np.random.Generator, n_users: int) -> Course:
        if (
            isinstance(self._channel, Fading)
            and self._channel.moves
            and self.experiment.is_estimated
        ):
            return self._channel.draw_course(rng, n_users)
        if (
            isinstance(self._channel, Replay)
            and self._channel.moves
            and self.experiment.is_estimated
        ):
            learning = (self._n_soundings - 1) * self.experiment.sounding_period
            past = self.experiment.estimate_age + learning * self.experiment.predicts
            return self._channel.draw_course(rng, n_users, past)
        return partial(_still, self._channel.draw(rng, n_users))

    def _jobs(self) -> Iterator[_Job]:
        experiment = self.experiment
        # Every user count advances together, so that an interrupted sweep has whole curves.
        for start in range(0, experiment.draws, _DRAWS_IN_A_JOB):
            draws = range(start, min(start + _DRAWS_IN_A_JOB, experiment.draws))
            for place, count in reversed(list(enumerate(experiment.user_counts))):
                rngs = (
                    np.random.default_rng([experiment.channel.seed, 2, count, draw])
                    for draw in draws
                )
                yield _Job(
                    experiment,
                    place,
                    draws,
                    [self._course(rng, count) for rng in rngs],
                    self._n_soundings,
                )

    def run(
        self,
        workers: int = 0,
        cluster: str | None = None,
        progress: Callable[[int], object] = lambda draws: None,
    ) -> None:
        """Fill `rates`. After an interruption it holds whatever had finished."""
        with closing(run_jobs(_sum_rates, self._jobs(), workers, cluster)) as results:
            for job, rates in results:
                self.rates[job.place, :, :, job.draws.start : job.draws.stop] = rates
                progress(len(job.draws))

    def of(self, algorithm: str, snr_db: float) -> np.ndarray:
        """(user count, draw)."""
        return self.rates[
            :, self.experiment.snrs_db.index(snr_db), self.experiment.algorithms.index(algorithm)
        ]

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for snr_db in self.experiment.snrs_db:
            for place, n_users in enumerate(self.experiment.user_counts):
                for algorithm in self.experiment.algorithms:
                    rates = self.of(algorithm, snr_db)[place]
                    mean, half_width = interval(rates)
                    if draws := int((~np.isnan(rates)).sum()):
                        point = {
                            "snr_db": snr_db,
                            "users": n_users,
                            "algorithm": algorithm,
                            "draws": draws,
                        }
                        rows.append(
                            point
                            | {"mean_sum_rate": mean, "ci95": half_width if draws > 1 else None}
                        )
        return rows
