"""The rates of several algorithms on the same draws of the channel."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gr_ceus.channels import Channel, open_channel
from gr_ceus.channels.replay import Replay
from gr_ceus.study.algorithms import CAPACITY
from gr_ceus.study.experiment import Drop, Experiment, rates_in, still
from gr_ceus.study.knowledge import SOUNDINGS
from gr_ceus.study.statistics import interval, or_none, paired, spread
from gr_ceus.study.workers import run_jobs

_DRAWS_IN_A_JOB, _FEWEST_SOUNDINGS = 5, 8

log = logging.getLogger(__name__)


class _Job(NamedTuple):
    experiment: Experiment
    place: int  # in user_counts
    drops: list[Drop]
    n_soundings: int


def _rates(job: _Job) -> np.ndarray:
    """(SNR, algorithm, draw, 1 + user)."""
    with threadpool_limits(1):
        return np.stack([rates_in(x, job.experiment, job.n_soundings) for x in job.drops], axis=2)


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
        self._channel = open_channel(
            replace(experiment.channel, users=most), experiment.sample_rate
        )
        _, _, self.n_rx, self.n_tx = self._channel.shape
        self.experiment = experiment = replace(
            experiment, user_counts=_user_counts(self._channel, experiment.user_counts)
        )
        self._n_soundings = SOUNDINGS
        if isinstance(self._channel, Replay) and (experiment.estimate_age or experiment.predicts):
            self._fit_to_series(self._channel)
        is_idle = self._channel.moves != (experiment.estimate_age > 0) and not experiment.predicts
        if is_idle and not (experiment.has_fairness and self._channel.moves):
            log.warning("a channel's motion and --estimate-age have no effect without each other")
        shape = (
            len(experiment.user_counts),
            len(experiment.snrs_db),
            len(experiment.algorithms),
            experiment.draws,
        )
        self.rates = np.full(shape, np.nan)
        """(user count, SNR, algorithm, draw), in bit/s/Hz. NaN until computed."""
        self._user_rates = [np.empty((*shape[1:], count)) for count in experiment.user_counts]

    def _fit_to_series(self, series: Replay) -> None:
        """The predictor learns from as much of a file's past as there is."""
        experiment = self.experiment
        series.play_in_time(required=True)
        if not series.moves and experiment.estimate_age:
            raise ValueError("--estimate-age does not apply to --channels of a single time")
        if series.moves:
            room = (0.75 * series.seconds - experiment.estimate_age) / experiment.sounding_period
            room -= experiment.n_slots - 1
            least = _FEWEST_SOUNDINGS if experiment.predicts else 1
            self._n_soundings = min(math.floor(room) + 1, SOUNDINGS if experiment.predicts else 1)
            if self._n_soundings < least:
                raise ValueError(
                    f"the file's {series.seconds:g} s are too short for --estimate-age"
                    + f" and {least} soundings, --sounding-period apart" * experiment.predicts
                    + f" before {experiment.n_slots} --slots" * experiment.has_fairness
                )

    def _drop(self, n_users: int, number: int) -> Drop:
        experiment, channel = self.experiment, self._channel
        rng = np.random.default_rng([experiment.channel.seed, 2, n_users, number])
        if isinstance(channel, Replay) and channel.moves and experiment.is_estimated:
            period, n_later = experiment.sounding_period, experiment.n_slots - 1
            past = experiment.estimate_age + (self._n_soundings - 1) * period * experiment.predicts
            return Drop(number, n_users, channel.draw_course(rng, n_users, past, n_later * period))
        is_timed = experiment.is_estimated or experiment.has_fairness
        if not isinstance(channel, Replay) and channel.moves and is_timed:
            return Drop(number, n_users, channel.draw_course(rng, n_users))
        if experiment.has_fairness:
            return Drop(number, n_users, fades=channel.draw_fades(rng, n_users))
        return Drop(number, n_users, partial(still, channel.draw(rng, n_users)))

    def _jobs(self) -> Iterator[_Job]:
        experiment = self.experiment
        size = 1 if experiment.has_fairness else _DRAWS_IN_A_JOB
        # Every user count advances together, so that an interrupted sweep has whole curves.
        for start in range(0, experiment.draws, size):
            draws = range(start, min(start + size, experiment.draws))
            for place, count in reversed(list(enumerate(experiment.user_counts))):
                drops = [self._drop(count, draw) for draw in draws]
                yield _Job(experiment, place, drops, self._n_soundings)

    def run(
        self,
        workers: int = 0,
        cluster: str | None = None,
        progress: Callable[[int], object] = lambda draws: None,
    ) -> None:
        """Fill `rates`. After an interruption it holds whatever had finished."""
        with closing(run_jobs(_rates, self._jobs(), workers, cluster)) as results:
            for job, rates in results:
                draws = slice(job.drops[0].number, job.drops[-1].number + 1)
                self._user_rates[job.place][:, :, draws] = rates[..., 1:]
                self.rates[job.place, :, :, draws] = rates[..., 0]
                progress(len(job.drops))

    def of(self, algorithm: str, snr_db: float) -> np.ndarray:
        """(user count, draw)."""
        return self.rates[
            :, self.experiment.snrs_db.index(snr_db), self.experiment.algorithms.index(algorithm)
        ]

    def user_rates(self, row: dict[str, Any]) -> np.ndarray:
        """(finished draw, user), behind one of the `rows`. Dirty paper coding has none."""
        experiment = self.experiment
        place = experiment.user_counts.index(row["users"])
        at = experiment.snrs_db.index(row["snr_db"]), experiment.algorithms.index(row["algorithm"])
        rates, finished = self._user_rates[place][at], np.isfinite(self.rates[place][at])
        return rates[finished & (row["algorithm"] != CAPACITY)]

    def rows(self) -> list[dict[str, Any]]:
        """Each `difference` is from the first algorithm, on the same draws."""
        experiment, rows = self.experiment, []
        first = experiment.algorithms[0]
        points = product(
            experiment.snrs_db, enumerate(experiment.user_counts), experiment.algorithms
        )
        for snr_db, (place, n_users), algorithm in points:
            rates = self.of(algorithm, snr_db)[place]
            if draws := int((~np.isnan(rates)).sum()):
                mean, half_width = interval(rates)
                row = {"snr_db": snr_db, "users": n_users, "algorithm": algorithm, "draws": draws}
                row |= {"mean_sum_rate": mean, "ci95": or_none(half_width), "n_tx": self.n_tx}
                row |= paired(rates, self.of(first, snr_db)[place])
                rows.append(row | spread(self.user_rates(row)))
        return rows
