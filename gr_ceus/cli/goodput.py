"""`gr-ceus goodput`"""

import argparse
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

from tqdm import tqdm

from gr_ceus.cli.common import (
    add_figure_arguments,
    check_destination,
    check_figures,
    compile_kernels,
    difference,
    shown,
    table,
)
from gr_ceus.cli.demo import add_run_arguments
from gr_ceus.cli.sweep import add_worker_arguments
from gr_ceus.core.rules import RuleError
from gr_ceus.settings.checks import whole_number
from gr_ceus.settings.flags import flag
from gr_ceus.settings.integers import integer
from gr_ceus.sim.loop.demo import KINDS
from gr_ceus.study import labels
from gr_ceus.study.goodput import GoodputStudy
from gr_ceus.study.results import SUFFIXES

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}
_COLUMNS = {
    "seeds": ("seeds", "{}"),
    "goodput": ("bit/s/Hz", "{:.2f}"),
    "ci95": ("95 %", "± {:.2f}"),
    "jain": ("Jain", "{:.2f}"),
    "worst_user_goodput": ("worst user", "{:.2f}"),
    "delay_median_ms": ("median delay, ms", "{:.1f}"),
    "delay_p99_ms": ("99 %", "{:.1f}"),
    "offered_mbps": ("offered, Mbit/s", "{:.2f}"),
    "goodput_mbps": ("carried", "{:.2f}"),
    "payloads_dropped": ("dropped", "{:.0f}"),
    "file_throughput_mbps": ("a file", "{:.1f}"),
    "user_p5": ("users: 5 %", "{:.3f}"),
    "user_geometric_mean": ("geometric mean", "{:.3f}"),
}


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="runs at each point [3]")
    parser.add_argument("--output", type=Path, metavar="FILE", help="save as .csv or .json")
    add_figure_arguments(parser)
    add_worker_arguments(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Ctrl-C keeps what has finished, and the same command goes on from there."
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="FLAG=V1,V2",
        help="one of the flags below and its values, as in snr-db=10,20; give it once or twice",
    )
    add_study_arguments(parser)
    add_run_arguments(parser)


def _varied(text: str) -> tuple[str, list[Any]]:
    typed, _, listed = text.partition("=")
    name = typed.strip().lstrip("-").replace("-", "_")
    if name not in KINDS or name == "seed":
        advice = "; use --seeds" * (name == "seed")
        raise ValueError(f"--vary: {typed} is not a flag of the demo that can be varied{advice}")
    read: dict[type, Callable[[str], Any]] = {int: integer, bool: lambda x: _TRUTHS[x.lower()]}
    try:
        values = [read.get(KINDS[name], KINDS[name])(x) for x in listed.replace(",", " ").split()]
    except (ValueError, KeyError):
        kind = "true or false" if KINDS[name] is bool else "numbers"
        raise ValueError(
            f"--vary: the values of {flag(name)} must be {kind}; got {listed}"
        ) from None
    if not values:
        raise ValueError(f"--vary: give {flag(name)} its values, as in snr-db=10,20")
    return name, list(dict.fromkeys(values))


def _draw_distributions(study: GoodputStudy, arguments: argparse.Namespace) -> None:
    from gr_ceus.study.plots import plot_distributions

    names = {
        place: ", ".join(map(labels.of_value, point, point.values())) or "all users"
        for place, point in enumerate(study.points)
        if study.user_goodputs(place)
    }
    quantities = {"user's goodput (bit/s/Hz)": study.user_goodputs}
    if study.has_traffic:
        quantities["payload's delay (ms)"] = study.delays_ms
    curves = {
        quantity: {name: samples(place) for place, name in names.items()}
        for quantity, samples in quantities.items()
    }
    plot_distributions(curves, arguments.cdf, arguments.column)


def run_study(
    common: dict[str, Any],
    points: list[dict[str, Any]],
    arguments: argparse.Namespace,
    report: Callable[[GoodputStudy], None],
) -> None:
    """Run with a progress bar, then save and `report` whatever has finished."""
    check_destination(arguments.output, "--output", SUFFIXES)
    check_figures(arguments)
    n_seeds = whole_number(arguments.seeds, "--seeds", 1, 1000)
    workers = whole_number(arguments.workers, "--workers", 0, 1024)
    study = GoodputStudy(common, points, n_seeds, arguments.output)
    if not arguments.cluster:
        compile_kernels()  # once, for all workers to load
    done, total = len(study.finished), len(points) * n_seeds
    try:
        with tqdm(initial=done, total=total, unit="run", leave=False, disable=None) as bar:
            study.run(workers, arguments.cluster, bar.update)
    except RuleError:
        study.finished.clear()  # the seeds that it survived would flatter it
        raise
    finally:
        if study.finished:
            if arguments.output:
                study.save(arguments.output)
            report(study)
            if arguments.cdf:
                _draw_distributions(study, arguments)


def run(arguments: argparse.Namespace) -> int:
    varied = dict(map(_varied, arguments.vary))
    if len(varied) != len(arguments.vary) or len(varied) > 2:
        raise ValueError("--vary takes one flag, or two different ones")
    given = {name: value for name, value in vars(arguments).items() if name in KINDS}
    common = {name: value for name, value in given.items() if name not in varied}
    points = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]

    def report(study: GoodputStudy) -> None:
        columns = {key: each for key, each in _COLUMNS.items() if key in study.rows()[0]}
        head = [*varied, *(title for title, _ in columns.values()), "less the first"]
        rows = [
            [row[name] for name in varied]
            + [shown(row[key], form) for key, (_, form) in columns.items()]
            + [difference(row)]
            for row in study.rows()
        ]
        print(table([head, *rows], left=len(varied)))
        if arguments.plot:
            from gr_ceus.study.plots import plot_goodput

            (across, xs), (among, kinds) = [*varied.items(), ("", [""]), ("", [""])][:2]
            runs = study.values().reshape(len(xs), len(kinds), -1).swapaxes(0, 1)
            names = [labels.of_value(among, kind) if among else "goodput" for kind in kinds]
            plot_goodput(
                xs, dict(zip(names, runs, strict=True)), arguments.plot, across, arguments.column
            )

    run_study(common, points, arguments, report)
    return 0
