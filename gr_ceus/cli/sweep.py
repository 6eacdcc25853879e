"""`gr-ceus sweep`"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from gr_ceus.channels import ChannelOptions
from gr_ceus.cli.common import (
    add_figure_arguments,
    add_list,
    add_options,
    add_part_lists,
    check_destination,
    check_figures,
    compile_kernels,
    difference,
    flat,
    shown,
    table,
)
from gr_ceus.core.api import POWER_LIMITS
from gr_ceus.core.rules import RULES, RuleError
from gr_ceus.settings.checks import whole_number
from gr_ceus.settings.integers import integer
from gr_ceus.study import labels, results
from gr_ceus.study.algorithms import CAPACITY, parse, with_variants
from gr_ceus.study.experiment import Experiment
from gr_ceus.study.sweep import Sweep

_DEFAULT_USERS = [10, 20, 40]


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, default=0, metavar="N", help="processes (all cores)")
    parser.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler to use in their place"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Separate a LIST by commas or spaces. Ctrl-C keeps what has finished."
    rules = (
        f"{', '.join(RULES)} or your own, such as myrules.rule, "
        f"each as rule[:scheme][@max users][+predictor][/fairness]; or {CAPACITY}"
    )
    add_list(parser, "--algorithms", str, f"{rules} [conditional_entropy,c_algorithm,beam,random]")
    add_list(parser, "--users", integer, "user counts [10,20,40, or the file's]", "user_counts")
    add_list(parser, "--snr-db", float, "SNRs [10,20]")
    add_list(parser, "--n-tx", integer, "base station antennas, M [8, or the file's]", "antennas")
    add_part_lists(parser, "; with any, each draw is a drop of many slots")
    parser.add_argument(
        "--slots", type=int, metavar="N", help=f"of each drop, with --fairness [{Experiment.slots}]"
    )
    parser.add_argument(
        "--sample-rate",
        type=float,
        default=5e6,
        metavar="X",
        help="the bandwidth, for --model [5e6]",
    )
    parser.add_argument("--draws", type=int, metavar="N", help="at each point [200, or 20 drops]")
    parser.add_argument(
        "--power-limit",
        choices=POWER_LIMITS,
        default="total",
        help="limit the sum over the antennas, or each one [total]",
    )
    add_list(parser, "--max-users", integer, "served at once; 1,0 compares one with no limit [0]")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="save the results as .csv or .json"
    )
    add_figure_arguments(parser)
    add_worker_arguments(parser)
    group = parser.add_argument_group("estimates (perfect unless one of these is given)")
    group.add_argument(
        "--estimate-error-db", type=float, metavar="DB", help="their error, relative to the channel"
    )
    group.add_argument(
        "--estimate-age",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="with --doppler-hz or --time-step",
    )
    group.add_argument(
        "--predict", action="store_true", help="add a row with prediction for each algorithm"
    )
    group.add_argument(
        "--sounding-period",
        type=float,
        default=Experiment.sounding_period,
        metavar="SECONDS",
        help="between the estimates that the predictor learns from [%(default)s]",
    )
    add_options(parser, "channel", ChannelOptions, without=["users", "n_tx"])


def run_sweeps(
    sweeps: Sequence[Sweep], arguments: argparse.Namespace, report: Callable[[], None]
) -> None:
    """Run with a progress bar, then `report` whatever has finished, however the run ended."""
    workers = whole_number(arguments.workers, "--workers", 0, 1024)
    if not arguments.cluster:
        compile_kernels()  # once, for all workers to load
    total = sum(each.experiment.draws * len(each.experiment.user_counts) for each in sweeps)
    try:
        with tqdm(total=total, unit="draw", leave=False, disable=None, smoothing=0.02) as bar:
            for sweep in sweeps:
                sweep.run(workers, arguments.cluster, bar.update)
    except RuleError:
        for sweep in sweeps:
            sweep.rates.fill(float("nan"))  # the draws that it survived would flatter it
        raise
    finally:
        if sweeps[0].rows():
            report()


def _experiment(arguments: argparse.Namespace, n_tx: int | None) -> Experiment:
    channel = ChannelOptions.of(vars(arguments) | {"n_tx": n_tx})
    names = flat(arguments.algorithms) or ["conditional_entropy", "c_algorithm", "beam", "random"]
    limits = [whole_number(limit, "each of --max-users", 0) for limit in flat(arguments.max_users)]
    predictors = ["default"] * arguments.predict + flat(arguments.predictor)
    fairnesses = flat(arguments.fairness)
    names = with_variants(names, limits, [None, *predictors], flat(arguments.scheme), fairnesses)
    has_slots = bool(fairnesses) or any(parse(name).fairness for name in names)
    if arguments.slots is not None and not has_slots:
        raise ValueError("--slots needs --fairness; for maximum sum rate, give --fairness none")
    return Experiment(
        names,
        sorted(flat(arguments.user_counts)) or ([] if channel.channels else _DEFAULT_USERS),
        sorted(flat(arguments.snr_db)) or [10.0, 20.0],
        (20 if has_slots else 200) if arguments.draws is None else arguments.draws,
        channel,
        arguments.power_limit,
        max_users=limits[0] if len(limits) == 1 else 0,
        estimate_error_db=arguments.estimate_error_db,
        estimate_age=arguments.estimate_age,
        sounding_period=arguments.sounding_period,
        fairness=fairnesses[0] if len(fairnesses) == 1 else None,
        slots=Experiment.slots if arguments.slots is None else arguments.slots,
        sample_rate=arguments.sample_rate,
    )


def _table(sweeps: Sequence[Sweep]) -> str:
    antennas = ["M"] * (len(sweeps) > 1)
    head = ["algorithm", *antennas, "SNR (dB)", "users", "draws", "bit/s/Hz", "95 %"]
    rows = [
        [row["algorithm"], *[row["n_tx"]] * len(antennas), f"{row['snr_db']:g}", row["users"]]
        + [row["draws"], shown(row["mean_sum_rate"]), shown(row["ci95"], "± {:.2f}")]
        + [difference(row), *(shown(row[x], "{:.3f}") for x in ("user_p5", "user_geometric_mean"))]
        for sweep in sweeps
        for row in sweep.rows()
    ]
    return table([[*head, "less the first", "users: 5 %", "geometric mean"], *rows])


def _draw(sweeps: Sequence[Sweep], arguments: argparse.Namespace) -> None:
    from gr_ceus.study.plots import plot_distributions, plot_rates  # Matplotlib is slow to load

    if arguments.plot:
        plot_rates(sweeps, arguments.plot, is_column=arguments.column)
    if arguments.cdf:
        rows = [(row, sweep.user_rates(row)) for sweep in sweeps for row in sweep.rows()]
        varied = [x for x in ("users", "n_tx", "snr_db") if len({row[x] for row, _ in rows}) > 1]
        panels: dict[str, dict[str, Any]] = {}
        for row, rates in rows:
            point = "".join(f", {labels.of_value(name, row[name])}" for name in varied)
            curves = panels.setdefault(f"user's rate (bit/s/Hz){point}", {})
            curves |= {labels.of_algorithm(row["algorithm"]): rates} if len(rates) else {}
        plot_distributions(panels, arguments.cdf, arguments.column)


def run(arguments: argparse.Namespace) -> int:
    check_destination(arguments.output, "--output", results.SUFFIXES)
    check_figures(arguments)
    sweeps = [Sweep(_experiment(arguments, n)) for n in sorted(flat(arguments.antennas)) or [None]]

    def report() -> None:
        if arguments.output:
            results.set_aside_if_earlier(arguments.output)
            results.save(sweeps, arguments.output)
        print(_table(sweeps))
        if arguments.plot or arguments.cdf:
            _draw(sweeps, arguments)

    run_sweeps(sweeps, arguments, report)
    return 0
