"""Figures that are fit to submit: TrueType fonts, words for labels, and curves distinct in grey."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from gr_ceus.study import labels
from gr_ceus.study.algorithms import CAPACITY, parse
from gr_ceus.study.replay import Outcome
from gr_ceus.study.statistics import interval
from gr_ceus.study.sweep import Sweep

# Okabe and Ito's, which most people with a deficiency of colour vision can tell apart.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777"
_MARKERS = "osD^v<>PX*h"
_LINES = "-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))
_COLUMN, _PANEL = (3.5, 2.3), (5.6, 4.0)  # inches
_LEGEND_CHARACTERS = 52  # that fit across a column
Curves = Mapping[str, Sequence[float]]


def _style(place: int, label: str) -> dict[str, Any]:
    """Each curve has a line and a marker of its own."""
    return {
        "label": textwrap.fill(label, _LEGEND_CHARACTERS),
        "color": _COLOURS[place % len(_COLOURS)],
        "linestyle": _LINES[place % len(_LINES)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "markerfacecolor": "white" if place % 2 else None,
        "markersize": 4,
        "linewidth": 1.2,
    }


def _algorithm_style(place: int, name: str) -> dict[str, Any]:
    is_a_bound = parse(name).rule in ("exhaustive", CAPACITY)
    return _style(place, labels.of_algorithm(name)) | ({"color": "black"} if is_a_bound else {})


@contextmanager
def _panels(path: Path, count: int, is_column: bool = False) -> Iterator[list[Any]]:
    """Axes side by side, or in a column one above the other. The first gives the legend."""
    fonts = {"pdf.fonttype": 42, "ps.fonttype": 42, "font.size": 8 if is_column else 10}
    with matplotlib.rc_context(fonts | {"axes.titlesize": "medium", "axes.grid": True}):
        n_columns = 1 if is_column else min(count, 3)
        n_rows, (width, height) = -(-count // n_columns), _COLUMN if is_column else _PANEL
        figure = Figure(layout="constrained")
        panels = [figure.add_subplot(n_rows, n_columns, 1 + place) for place in range(count)]
        yield panels
        for axes in panels:
            axes.grid(alpha=0.3)
        handles, names = panels[0].get_legend_handles_labels()
        fit = (1 if is_column else 1.3 * n_columns) * _LEGEND_CHARACTERS
        across = max(int(fit // (max(map(len, names), default=0) + 8)), 1)
        legend = figure.legend(
            handles, names, loc="lower center", ncols=across, frameon=False, handlelength=3.5
        )
        below = legend.get_window_extent().height / figure.dpi + 0.08
        figure.set_size_inches(n_columns * width, whole := n_rows * height + below)
        figure.set_layout_engine("constrained", rect=(0, below / whole, 1, 1 - below / whole))
        figure.savefig(path, dpi=300 if is_column else 110)


def plot_rates(
    sweeps: Sweep | Sequence[Sweep],
    path: Path,
    snrs_db: Sequence[float] = (),
    is_column: bool = False,
) -> None:
    """Sum rate against the first of users, antennas and SNR that varies; a panel for each other."""
    sweeps = [sweeps] if isinstance(sweeps, Sweep) else sweeps
    experiment = sweeps[0].experiment
    snrs_db = snrs_db or experiment.snrs_db
    rates = np.stack([each.rates for each in sweeps], axis=1)
    rates = rates[:, :, [experiment.snrs_db.index(snr_db) for snr_db in snrs_db]]
    values: dict[str, Sequence[float]] = {"users": experiment.user_counts}
    values |= {"n_tx": [each.n_tx for each in sweeps], "snr_db": snrs_db}
    across = next((name for name in values if len(values[name]) > 1), "snr_db")
    rates = np.moveaxis(rates, list(values).index(across), 2)
    x, points = values.pop(across), list(product(*values.values()))
    with _panels(path, len(points), is_column) as panels:
        for axes, point, panel in zip(panels, points, np.concatenate(rates), strict=True):
            for place, name in enumerate(experiment.algorithms):
                mean, half_width = np.array([interval(each[place]) for each in panel]).T
                (line,) = axes.plot(x, mean, **_algorithm_style(place, name))
                band = mean - half_width, mean + half_width
                axes.fill_between(x, *band, color=line.get_color(), alpha=0.12, linewidth=0)
            axes.set(xlabel=labels.of_axis(across), ylabel="sum rate (bit/s/Hz)")
            axes.set_title(", ".join(map(labels.of_value, values, point)))
            axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))


def plot_distributions(
    quantities: Mapping[str, Mapping[str, ArrayLike]], path: Path, is_column: bool = False
) -> None:
    """A panel of CDFs for each quantity, whose name is its axis's. Each has the same curves."""
    with _panels(path, len(quantities), is_column) as panels:
        for axes, (quantity, curves) in zip(panels, quantities.items(), strict=True):
            for place, (name, samples) in enumerate(curves.items()):
                values = np.sort(np.ravel(samples))
                values = np.concatenate([values[:1], values])
                marks = {"markevery": (0.15 * place / len(curves), 0.15), "drawstyle": "steps-post"}
                axes.plot(values, np.linspace(0, 1, len(values)), **_style(place, name), **marks)
            axes.set(xlabel=quantity, ylabel="cumulative probability", xlim=(0, None), ylim=(0, 1))


def plot_costs(user_counts: Sequence[int], flops: Curves, seconds: Curves, path: Path) -> None:
    with _panels(path, 2) as (counted, timed):
        for place, name in enumerate(flops):
            style = _algorithm_style(place, name)
            counted.semilogy(user_counts, flops[name], **style)
            timed.semilogy(user_counts, 1e6 * np.array(seconds[name]), **style)
        counted.set(xlabel="users", ylabel="flops", title="Counted, for the published methods")
        timed.set(xlabel="users", ylabel="time (µs)", title="Measured, for this library's code")


def plot_replay(outcomes: Sequence[Outcome], path: Path, is_column: bool = False) -> None:
    """The sum rate over time, and each user's mean rate."""
    users = list(outcomes[0].user_rates)
    with _panels(path, 2, is_column) as (over_time, by_user):
        for place, outcome in enumerate(outcomes):
            style = _algorithm_style(place, outcome.algorithm)
            over_time.plot(outcome.seconds, outcome.sum_rates, **style, markevery=0.15)
            by_user.plot(list(outcome.user_rates.values()), **style | {"linestyle": "none"})
        step = -(-len(users) // 10)
        by_user.set_xticks(range(0, len(users), step), map(str, users[::step]))
        by_user.set(xlabel="user", ylabel="mean rate (bit/s/Hz)", ylim=(0, None))
        over_time.set(xlabel="time (s)", ylabel="sum rate (bit/s/Hz)", ylim=(0, None))


def plot_goodput(
    xs: Sequence[Any],
    curves: Mapping[str, np.ndarray],
    path: Path,
    across: str = "doppler_hz",
    is_column: bool = False,
) -> None:
    """Each curve is (x, seed). The bars are 95 % intervals of the means."""
    are_numbers = all(type(x) in (int, float) for x in xs)
    order = np.argsort(xs) if are_numbers else np.arange(len(xs))
    places = [xs[i] if are_numbers else textwrap.fill(labels.words(xs[i]), 12) for i in order]
    with _panels(path, 1, is_column) as (axes,):
        for place, (name, runs) in enumerate(curves.items()):
            means, widths = np.array([interval(each) for each in runs[order]]).T
            style = _style(place, name) | ({} if are_numbers else {"linestyle": "none"})
            axes.errorbar(places, means, widths, capsize=3, **style)
        axes.set(xlabel=labels.of_axis(across), ylabel="goodput (bit/s/Hz)", ylim=(0, None))
        if not are_numbers and len(xs) > (3 if is_column else 5):  # or the words would collide
            axes.set_xticks(places, places, rotation=40, ha="right", rotation_mode="anchor")
