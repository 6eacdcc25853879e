"""`gr-ceus sweep`"""

import argparse
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from gr_ceus.channels import ChannelOptions
from gr_ceus.cli.common import (
    PLOT_SUFFIXES,
    add_list,
    add_options,
    check_destination,
    compile_kernels,
    flat,
    table,
)
from gr_ceus.core.api import POWER_LIMITS
from gr_ceus.core.rules import RULES, RuleError
from gr_ceus.settings.checks import whole_number
from gr_ceus.settings.integers import integer
from gr_ceus.study import results
from gr_ceus.study.algorithms import CAPACITY, with_variants
from gr_ceus.study.sweep import Experiment, Sweep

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
        f"each with an optional :zf, :rzf or :szf; or {CAPACITY}"
    )
    add_list(parser, "--algorithms", str, f"{rules} [conditional_entropy,c_algorithm,beam,random]")
    add_list(parser, "--users", integer, "user counts [10,20,40, or the file's]", "user_counts")
    add_list(parser, "--snr-db", float, "SNRs [10,20]")
    parser.add_argument("--draws", type=int, default=200, metavar="N", help="at each point [200]")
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
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="save a plot as .png, .pdf or .svg"
    )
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
    add_options(parser, "channel", ChannelOptions, without=["users"])


def run_sweep(sweep: Sweep, arguments: argparse.Namespace, report: Callable[[], None]) -> None:
    """Run with a progress bar, then `report` whatever has finished, however the run ended."""
    workers = whole_number(arguments.workers, "--workers", 0, 1024)
    if not arguments.cluster:
        compile_kernels()  # once, for all workers to load
    total = sweep.experiment.draws * len(sweep.experiment.user_counts)
    try:
        with tqdm(total=total, unit="draw", leave=False, disable=None, smoothing=0.02) as bar:
            sweep.run(workers, arguments.cluster, bar.update)
    except RuleError:
        sweep.rates.fill(float("nan"))  # the draws that it survived would flatter it
        raise
    finally:
        if sweep.rows():
            report()


def run(arguments: argparse.Namespace) -> int:
    check_destination(arguments.output, "--output", results.SUFFIXES)
    check_destination(arguments.plot, "--plot", PLOT_SUFFIXES)
    channel = ChannelOptions.of(vars(arguments))
    names = flat(arguments.algorithms) or ["conditional_entropy", "c_algorithm", "beam", "random"]
    limits = [whole_number(limit, "each of --max-users", 0) for limit in flat(arguments.max_users)]
    experiment = Experiment(
        with_variants(names, limits, arguments.predict),
        sorted(flat(arguments.user_counts)) or ([] if channel.channels else _DEFAULT_USERS),
        sorted(flat(arguments.snr_db)) or [10.0, 20.0],
        arguments.draws,
        channel,
        arguments.power_limit,
        max_users=limits[0] if len(limits) == 1 else 0,
        estimate_error_db=arguments.estimate_error_db,
        estimate_age=arguments.estimate_age,
        sounding_period=arguments.sounding_period,
    )
    sweep = Sweep(experiment)

    def report() -> None:
        if arguments.output:
            results.save(sweep, arguments.output)
        if arguments.plot:
            from gr_ceus.study.plots import plot_rates

            plot_rates(sweep, arguments.plot)
        rows = [
            [
                row["algorithm"],
                f"{row['snr_db']:g}",
                row["users"],
                row["draws"],
                f"{row['mean_sum_rate']:.2f}",
                "-" if row["ci95"] is None else f"± {row['ci95']:.2f}",
            ]
            for row in sweep.rows()
        ]
        print(table([["algorithm", "SNR (dB)", "users", "draws", "bit/s/Hz", "95 %"], *rows]))

    run_sweep(sweep, arguments, report)
    return 0
