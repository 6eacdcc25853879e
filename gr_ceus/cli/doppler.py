"""`gr-ceus doppler`: one use of `gr-ceus goodput`."""

import argparse
import shlex
from itertools import product

from gr_ceus.cli.common import add_list, flat, table
from gr_ceus.cli.demo import add_run_arguments
from gr_ceus.cli.goodput import add_study_arguments, run_study
from gr_ceus.study.goodput import GoodputStudy
from gr_ceus.study.statistics import interval

_DOPPLERS_HZ = [0.0, 5.0, 10.0, 20.0, 30.0, 40.0]
_RUN = ["--testbed", "--seconds=0.8", "--warm-up=0.3"]
_CURVES = {
    "conditional entropy with prediction": {},
    "one user at a time": {"max_users": 1},
    "conditional entropy": {"no_prediction": True},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"Each run is gr-ceus demo {' '.join(_RUN)}."
    add_list(parser, "--doppler-hz", float, "Doppler shifts [0,5,10,20,30,40]")
    parser.add_argument(
        "--demo", default="", metavar="OPTIONS", help="more for the demo, as in --demo='--rays 4'"
    )
    add_study_arguments(parser)
    parser.set_defaults(demo_parser=type(parser)("gr-ceus doppler --demo"))


def run(arguments: argparse.Namespace) -> int:
    add_run_arguments(arguments.demo_parser)
    common = vars(arguments.demo_parser.parse_args([*_RUN, *shlex.split(arguments.demo)]))
    dopplers_hz = sorted(flat(arguments.doppler_hz)) or _DOPPLERS_HZ
    usual = {"max_users": common.get("max_users", 0), "no_prediction": "no_prediction" in common}
    points = [
        usual | own | {"doppler_hz": hz} for own, hz in product(_CURVES.values(), dopplers_hz)
    ]

    def report(study: GoodputStudy) -> None:
        goodputs = study.values().reshape(len(_CURVES), len(dopplers_hz), -1)
        curves = dict(zip(_CURVES, goodputs, strict=True))
        rows = [[name, *(f"{interval(x).mean:.2f}" for x in runs)] for name, runs in curves.items()]
        print(table([["goodput in bit/s/Hz", *(f"{hz:g} Hz" for hz in dopplers_hz)], *rows]))
        if arguments.plot:
            from gr_ceus.study.plots import plot_goodput

            plot_goodput(dopplers_hz, curves, arguments.plot, is_column=arguments.column)

    run_study(common, points, arguments, report)
    return 0
