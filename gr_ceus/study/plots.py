"""Figures, drawn without a display."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gr_ceus.core.rules import RULES
from gr_ceus.study.algorithms import CAPACITY, parse
from gr_ceus.study.replay import Outcome
from gr_ceus.study.sweep import Sweep, interval

_MARKERS = "osD^v<>PX*h"
_LINES = {"bd": "-", "zf": "--", "rzf": "-.", "szf": ":", "coordinated_bd": (0, (5, 1, 1, 1, 1, 1))}
Curves = Mapping[str, Sequence[float]]


def _style(name: str, beside: Sequence[str] = ()) -> dict[str, Any]:
    """A rule looks the same in every figure, and a user's own takes a colour that is free."""
    rule, scheme, max_users, predicts = parse(name)
    style: dict[str, Any] = {"label": name, "markersize": 4, "alpha": 0.5 if max_users else 1}
    if predicts:
        style |= {"markersize": 9, "markerfacecolor": "none"}
    if rule in ("exhaustive", CAPACITY):
        line = ":" if rule == CAPACITY else "--"
        return style | {"color": "black", "zorder": 4, "linestyle": line, "marker": "o" * predicts}
    places = {each: i for i, each in enumerate(each for each in RULES if each != "exhaustive")}
    shown = list(dict.fromkeys(parse(other).rule for other in [*beside, name]))
    free = [i for i in range(10) if i not in map(places.get, shown)] or range(10)
    own = [each for each in shown if each not in (*RULES, CAPACITY)]
    index = places[rule] if rule in places else free[own.index(rule) % len(free)]
    chief = rule == "conditional_entropy"
    return style | {
        "color": f"C{index % 10}",
        "marker": _MARKERS[(index + (max_users or 0)) % len(_MARKERS)],
        "linestyle": _LINES[scheme or "bd"],
        "linewidth": 2.4 if chief else 1.2,
        "zorder": 3 if chief else 2,
    }


def _finish(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
    )
    figure.savefig(path, dpi=110, bbox_inches="tight")


def plot_rates(sweep: Sweep, path: Path, snrs_db: Sequence[float] = ()) -> None:
    """Sum rate against the user count, a panel for each SNR; or against SNR, for one user count."""
    experiment = sweep.experiment
    snrs_db = snrs_db or experiment.snrs_db
    rates = sweep.rates[:, [experiment.snrs_db.index(snr_db) for snr_db in snrs_db]]
    x: Sequence[float]
    if len(experiment.user_counts) == 1:
        x, label, panels = snrs_db, "SNR (dB)", {f"{experiment.user_counts[0]} users": rates[0]}
    else:
        x, label = experiment.user_counts, "users to choose from"
        panels = {f"{snr_db:g} dB": rates[:, i] for i, snr_db in enumerate(snrs_db)}
    figure = Figure((6.2 * len(panels), 4.8), layout="constrained")
    for axes, (title, panel) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        for i in np.argsort(-np.nan_to_num(panels[next(iter(panels))]).sum(axis=(0, 2))):
            mean, half_width = np.array([interval(point[i]) for point in panel]).T
            (line,) = axes.plot(x, mean, **_style(experiment.algorithms[i], experiment.algorithms))
            axes.fill_between(
                x,
                mean - half_width,
                mean + half_width,
                color=line.get_color(),
                alpha=0.12,
                linewidth=0,
            )
        axes.set(
            xlabel=label,
            ylabel="sum rate (bit/s/Hz), with 95 % interval",
            title=f"M = {sweep.n_tx}, N = {sweep.n_rx}, {title}",
        )
    _finish(figure, path)


def plot_costs(user_counts: Sequence[int], flops: Curves, seconds: Curves, path: Path) -> None:
    figure = Figure((11, 4.4), layout="constrained")
    counted, timed = figure.subplots(1, 2)
    for algorithm in flops:
        counted.semilogy(user_counts, flops[algorithm], **_style(algorithm))
        timed.semilogy(user_counts, 1e6 * np.array(seconds[algorithm]), **_style(algorithm))
    counted.set(
        xlabel="users to choose from", ylabel="flops", title="Counted, for the published methods"
    )
    timed.set(xlabel="users to choose from", ylabel="µs", title="Measured, for this library's code")
    _finish(figure, path)


def plot_replay(outcomes: Sequence[Outcome], path: Path) -> None:
    """The sum rate over time, and each user's mean rate."""
    figure = Figure((12, 4.4), layout="constrained")
    over_time, by_user = figure.subplots(1, 2)
    users, width = list(outcomes[0].user_rates), 0.8 / len(outcomes)
    for k, outcome in enumerate(outcomes):
        over_time.plot(outcome.seconds, outcome.sum_rates, label=outcome.algorithm, linewidth=1.2)
        places = np.arange(len(users)) + (k + 0.5) * width - 0.4
        by_user.bar(places, list(outcome.user_rates.values()), width)
    step = -(-len(users) // 20)
    by_user.set_xticks(range(0, len(users), step), map(str, users[::step]))
    by_user.set(xlabel="user", ylabel="mean rate (bit/s/Hz)")
    over_time.set(xlabel="time (s)", ylabel="sum rate (bit/s/Hz)", ylim=(0, None))
    _finish(figure, path)


def plot_goodput(
    xs: Sequence[Any], curves: Mapping[str, np.ndarray], path: Path, across: str = "Doppler (Hz)"
) -> None:
    """Each curve is (x, seed). The bars are 95 % intervals of the means."""
    figure = Figure((6.6, 4.2), layout="constrained")
    axes = figure.subplots()
    are_numbers = all(type(x) in (int, float) for x in xs)
    order = np.argsort(xs) if are_numbers else np.arange(len(xs))
    places = [xs[i] if are_numbers else str(xs[i]) for i in order]
    for (name, runs), marker in zip(curves.items(), cycle(_MARKERS)):
        means, widths = np.array([interval(each) for each in runs[order]]).T
        line = "-" if are_numbers else "none"
        axes.errorbar(places, means, widths, marker=marker, ls=line, capsize=3, label=name)
    axes.tick_params("x", labelrotation=0 if are_numbers else 20)
    axes.set(xlabel=across, ylabel="delivered goodput (bit/s/Hz)", ylim=(0, None))
    _finish(figure, path)
