"""Sum rates of several rules on the same channel draws."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

from gr_ceus.channels import Channel, ChannelOptions, open_channel
from gr_ceus.channels.replay import Replay
from gr_ceus.core import arguments
from gr_ceus.core.api import POWER_LIMITS, schedule
from gr_ceus.core.capacity import dirty_paper_capacity
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES
from gr_ceus.study.workers import run_jobs

CAPACITY = "dirty_paper"
_DRAWS_IN_A_JOB = 5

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
    algorithms: Sequence[str]  # "rule", "rule:scheme" or "dirty_paper"
    user_counts: Sequence[int]
    snrs_db: Sequence[float]
    draws: int
    channel: ChannelOptions
    power_limit: str = "total"

    def __post_init__(self) -> None:
        for algorithm in self.algorithms:
            if algorithm != CAPACITY:
                rule, _, scheme = algorithm.partition(":")
                arguments.choice(
                    rule, "each of --algorithms", RULES | {CAPACITY: None} if not scheme else RULES
                )
                arguments.choice(scheme or "bd", f"the scheme in {algorithm}", SCHEMES)
        for count in self.user_counts:
            arguments.whole_number(count, "each of --users", 1)
        for snr_db in self.snrs_db:
            arguments.real_number(snr_db, "each of --snr-db", -200, 200)
        arguments.whole_number(self.draws, "--draws", 1, 10**6)
        arguments.choice(self.power_limit, "--power-limit", POWER_LIMITS)


class _Job(NamedTuple):
    experiment: Experiment
    place: int  # in user_counts
    draws: range
    channels: list[np.ndarray]


def _sum_rates(job: _Job) -> np.ndarray:
    """(SNR, algorithm, draw)."""
    experiment = job.experiment

    def sum_rate(h: np.ndarray, power: float, algorithm: str, draw: int) -> float:
        if algorithm == CAPACITY:
            return dirty_paper_capacity(h, power)
        rule, _, scheme = algorithm.partition(":")
        rng = (
            np.random.default_rng([experiment.channel.seed, 3, len(h), draw])
            if rule == "random"
            else None
        )
        return schedule(
            h, power, rule, scheme or "bd", power_limit=experiment.power_limit, rng=rng, turn=draw
        ).sum_rate

    with threadpool_limits(1):
        return np.array(
            [
                [
                    [
                        sum_rate(h, 10 ** (snr_db / 10), algorithm, draw)
                        for draw, h in zip(job.draws, job.channels, strict=True)
                    ]
                    for algorithm in experiment.algorithms
                ]
                for snr_db in experiment.snrs_db
            ]
        )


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
        shape = (
            len(experiment.user_counts),
            len(experiment.snrs_db),
            len(experiment.algorithms),
            experiment.draws,
        )
        self.rates = np.full(shape, np.nan)
        """(user count, SNR, algorithm, draw), in bit/s/Hz. NaN until computed."""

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
                    experiment, place, draws, [self._channel.draw(rng, count) for rng in rngs]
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
