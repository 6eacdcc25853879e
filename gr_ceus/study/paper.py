"""The experiment of Gupta and Chaturvedi (2013), and its claims beside what is measured."""

import timeit
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.core.api import select_users
from gr_ceus.study.experiment import Experiment
from gr_ceus.study.flops import count_flops
from gr_ceus.study.statistics import Interval, interval
from gr_ceus.study.sweep import Sweep

N_TX, N_RX = 8, 2
USER_COUNTS = (10, 20, 30, 40, 60, 80, 100)
SNRS_DB = (20.0, 10.0)
_OURS = "conditional_entropy"
_BEATEN = ("n_algorithm", "row_norm", "upper_bound", "chordal")
# The paper's words as numbers: two curves "overlap" within 1 %, and "about 95 %" is 94 % or more.
_OVERLAP, _ABOUT_95 = 1.0, 94.0


class Claim(NamedTuple):
    text: str
    measured: str
    lowest_point: str
    verdict: str


def experiment(draws: int, seed: int, user_counts: Sequence[int] = USER_COUNTS) -> Experiment:
    algorithms = ("exhaustive", "streams", "beam", _OURS, "c_algorithm", *_BEATEN)
    return Experiment(
        algorithms, user_counts, SNRS_DB, draws, ChannelOptions(n_tx=N_TX, n_rx=N_RX, seed=seed)
    )


def paired_share(rates: np.ndarray, baseline: np.ndarray) -> Interval:
    """The ratio of two means over the same draws, in percent, with its delta-method interval."""
    ratio, scale = np.nanmean(rates) / np.nanmean(baseline), 100 / np.nanmean(baseline)
    return Interval(
        100 * float(ratio), interval((rates - ratio * baseline).ravel()).half_width * scale
    )


def _percent(share: Interval) -> str:
    return f"{share.mean:.2f} ± {share.half_width:.2f} %"


def shares_of_optimum(sweep: Sweep) -> list[list[str]]:
    """A row for each rule: its name, then its share of the exhaustive mean at each SNR."""

    def share(name: str, snr_db: float) -> str:
        return _percent(paired_share(sweep.of(name, snr_db), sweep.of("exhaustive", snr_db)))

    names = [name for name in sweep.experiment.algorithms if name != "exhaustive"]
    return [[name, *(share(name, snr_db) for snr_db in SNRS_DB)] for name in names]


def _verdict(margin: float, half_width: float) -> str:
    if margin > half_width:
        return "holds"
    return "does not hold" if margin < -half_width else "not shown: within the interval"


def _claim(
    sweep: Sweep, snr_db: float, text: str, rival: str, margin: Callable[[float], float]
) -> Claim:
    """`margin` says by how much a share of the rival's rate, in percent, meets the claim."""
    ours, theirs = sweep.of(_OURS, snr_db), sweep.of(rival, snr_db)
    overall = paired_share(ours, theirs)
    points = {
        n_users: paired_share(ours[i], theirs[i])
        for i, n_users in enumerate(sweep.experiment.user_counts)
        if not np.isnan(ours[i]).all()
    }
    lowest = min(points, key=points.__getitem__)
    verdict = _verdict(margin(overall.mean), overall.half_width)
    if verdict == "holds" and any(margin(mean) < -width for mean, width in points.values()):
        verdict = "holds overall, but not at every point"
    return Claim(
        f"{snr_db:g} dB: {text}",
        _percent(overall),
        f"{_percent(points[lowest])} at {lowest} users",
        verdict,
    )


def rate_claims(sweep: Sweep) -> list[Claim]:
    """Conditional entropy's mean rate as a share of the other rule's."""
    checks: list[tuple[str, str, Callable[[float], float]]] = [
        ("overlaps c_algorithm", "c_algorithm", lambda share: _OVERLAP - abs(share - 100)),
        ("about 95 % of the optimum", "exhaustive", lambda share: share - _ABOUT_95),
        *((f"above {rival}", rival, lambda share: share - 100) for rival in _BEATEN),
    ]
    return [_claim(sweep, snr_db, *check) for snr_db in SNRS_DB for check in checks]


def flop_claims(n_users: int) -> list[Claim]:
    flops = count_flops(N_TX, N_RX, n_users)
    times = {name: count / flops[_OURS] for name, count in flops.items()}
    checks = [
        (
            "c_algorithm",
            "costs most, and far more",
            times["c_algorithm"] == max(times.values()) > 2,
        ),
        ("upper_bound", "costs less", times["upper_bound"] < 1),
        ("chordal", "costs less", times["chordal"] < 1),
    ]
    return [
        Claim(
            f"flops: {name} {text}",
            f"{times[name]:.2f} × at {n_users} users",
            "",
            "holds" if holds else "does not hold",
        )
        for name, text, holds in checks
    ]


def costs(
    user_counts: Sequence[int], seed: int
) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """Counted flops and measured seconds of each rule, at each user count."""
    counted = [count_flops(N_TX, N_RX, n_users) for n_users in user_counts]
    channel = open_channel(ChannelOptions(max(user_counts), N_TX, N_RX))
    draws = [channel.draw(np.random.default_rng(seed), n_users) for n_users in user_counts]
    seconds = {
        name: [
            min(timeit.repeat(partial(select_users, h, 100.0, name), number=1, repeat=50))
            for h in draws
        ]
        for name in counted[0]
    }
    return {name: [each[name] for each in counted] for name in seconds}, seconds
