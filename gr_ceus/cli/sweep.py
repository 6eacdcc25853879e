"""`gr-ceus sweep`"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from gr_ceus.channels import ChannelOptions
from gr_ceus.cli.common import add_options, compile_kernels, read_options, table
from gr_ceus.core.api import POWER_LIMITS
from gr_ceus.core.arguments import whole_number
from gr_ceus.core.rules import RULES
from gr_ceus.integers import integer
from gr_ceus.study import results
from gr_ceus.study.sweep import CAPACITY, Experiment, Sweep

_DEFAULT_USERS = [10, 20, 40]


def _add_list(
    parser: argparse.ArgumentParser,
    name: str,
    kind: Callable[[str], Any],
    help: str,
    dest: str | None = None,
) -> None:
    def items(text: str) -> list[Any]:
        return [kind(item) for item in text.replace(",", " ").split()]

    items.__name__ = f"list of {kind.__name__}"
    parser.add_argument(
        name, type=items, nargs="+", default=[], metavar="LIST", help=help, dest=dest
    )


def _flat(lists: list[list[Any]]) -> list[Any]:
    return list(dict.fromkeys(item for items in lists for item in items))


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, default=0, metavar="N", help="processes (all cores)")
    parser.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler to use in their place"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Separate a LIST by commas or spaces. Ctrl-C keeps what has finished."
    rules = f"{', '.join(RULES)}, each with an optional :zf, :rzf or :szf; or {CAPACITY}"
    _add_list(parser, "--algorithms", str, f"{rules} [conditional_entropy,c_algorithm,beam,random]")
    _add_list(parser, "--users", integer, "user counts [10,20,40, or the file's]", "user_counts")
    _add_list(parser, "--snr-db", float, "SNRs [10,20]")
    parser.add_argument("--draws", type=int, default=200, metavar="N", help="at each point [200]")
    parser.add_argument("--power-limit", choices=POWER_LIMITS, default="total")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="save the results as .csv or .json"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="save a plot as .png, .pdf or .svg"
    )
    add_worker_arguments(parser)
    add_options(parser, "channel", ChannelOptions, without=["users", "doppler_hz", "stop_every"])


def check_destination(path: Path | None, option: str, suffixes: tuple[str, ...]) -> None:
    """Before the work, so that none is lost."""
    if path and path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} must end in {' or '.join(suffixes)}; got {path}")
    if path and (path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK)):
        raise OSError(f"{option}: cannot write {path}; does its folder exist?")


def run_sweep(sweep: Sweep, arguments: argparse.Namespace, report: Callable[[], None]) -> None:
    """Run with a progress bar, then `report` whatever has finished, however the run ended."""
    workers = whole_number(arguments.workers, "--workers", 0, 1024)
    if not arguments.cluster:
        compile_kernels()  # once, for all workers to load
    total = sweep.experiment.draws * len(sweep.experiment.user_counts)
    try:
        with tqdm(total=total, unit="draw", leave=False, disable=None, smoothing=0.02) as bar:
            sweep.run(workers, arguments.cluster, bar.update)
    finally:
        if sweep.rows():
            report()


def run(arguments: argparse.Namespace) -> int:
    check_destination(arguments.output, "--output", results.SUFFIXES)
    check_destination(arguments.plot, "--plot", (".png", ".pdf", ".svg"))
    channel = read_options(arguments, ChannelOptions)
    experiment = Experiment(
        _flat(arguments.algorithms) or ["conditional_entropy", "c_algorithm", "beam", "random"],
        sorted(_flat(arguments.user_counts)) or ([] if channel.channels else _DEFAULT_USERS),
        sorted(_flat(arguments.snr_db)) or [10.0, 20.0],
        arguments.draws,
        channel,
        arguments.power_limit,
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
