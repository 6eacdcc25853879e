"""`gr-ceus doppler`"""

import argparse
import os
import shlex
from pathlib import Path

from tqdm import tqdm

from gr_ceus.cli.common import add_list, check_destination, compile_kernels, flat, table
from gr_ceus.host.installation import require_gnuradio
from gr_ceus.settings.checks import whole_number
from gr_ceus.study import doppler

_DOPPLERS_HZ = [0.0, 5.0, 10.0, 20.0, 30.0, 40.0]
_RUN = ["--seconds=0.8", "--warm-up=0.3"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"Each run is gr-ceus demo --testbed {' '.join(_RUN)}."
    add_list(parser, "--doppler-hz", float, "Doppler shifts [0,5,10,20,30,40]")
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="runs at each point [3]")
    parser.add_argument(
        "--demo", default="", metavar="OPTIONS", help="more for the demo, as in --demo='--rays 4'"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save as .png, .pdf or .svg")
    parser.add_argument("--workers", type=int, default=0, metavar="N", help="runs at once (cores)")


def run(arguments: argparse.Namespace) -> int:
    require_gnuradio()
    check_destination(arguments.plot, "--plot", (".png", ".pdf", ".svg"))
    dopplers_hz = sorted(flat(arguments.doppler_hz)) or _DOPPLERS_HZ
    n_seeds = whole_number(arguments.seeds, "--seeds", 1, 1000)
    workers = whole_number(arguments.workers, "--workers", 0, 1024) or os.cpu_count() or 1
    compile_kernels()
    total = len(doppler.CURVES) * len(dopplers_hz) * n_seeds
    with tqdm(total=total, unit="run", leave=False, disable=None) as bar:
        words = [*_RUN, *shlex.split(arguments.demo)]
        goodputs = doppler.measure(dopplers_hz, n_seeds, words, workers, bar.update)
    curves = dict(zip(doppler.CURVES, goodputs, strict=True))
    rows = [[name, *(f"{x:.2f}" for x in runs.mean(axis=1))] for name, runs in curves.items()]
    print(table([["goodput in bit/s/Hz", *(f"{hz:g} Hz" for hz in dopplers_hz)], *rows]))
    if arguments.plot:
        from gr_ceus.study.plots import plot_goodput

        plot_goodput(dopplers_hz, curves, arguments.plot)
    return 0
