"""`gr-ceus replay`"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from tqdm import tqdm

from gr_ceus.cli.common import (
    add_figure_arguments,
    add_list,
    add_part_lists,
    check_destination,
    check_figures,
    compile_kernels,
    flat,
    table,
)
from gr_ceus.core.api import POWER_LIMITS
from gr_ceus.recording import Recording
from gr_ceus.study.algorithms import with_variants
from gr_ceus.study.replay import Replayed, replay

_SETTINGS = ("power", "power_limit", "max_users", "fairness_window", "predict")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Whatever is not given stays as it was in the recorded run."
    parser.add_argument("file", type=Path, metavar="FILE", help="from the recorder block")
    add_list(parser, "--algorithms", str, "rules, named as for sweep")
    add_part_lists(parser, "")
    parser.add_argument("--fairness-window", type=float, metavar="N", help="in schedules")
    parser.add_argument("--max-users", type=int, metavar="N", help="served at once (0: no limit)")
    parser.add_argument("--power", type=float, metavar="X", help="the scheduler's, linear")
    parser.add_argument(
        "--power-limit", choices=POWER_LIMITS, help="limit the sum over the antennas, or each one"
    )
    parser.add_argument(
        "--predict", action=argparse.BooleanOptionalAction, help="precode for predicted channels"
    )
    parser.add_argument(
        "--estimate-age",
        type=float,
        metavar="SECONDS",
        help="schedule each sounding from estimates this much older",
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--output", type=Path, metavar="FILE", help="save the results as .json")
    add_figure_arguments(parser, with_cdf=False)


def _as_json(replayed: Replayed) -> str:
    outcomes = [
        {"sum_rate": each.sum_rate, "jain": each.jain} | asdict(each) for each in replayed.outcomes
    ]
    return json.dumps(
        {"format_version": 1, "estimate_age": replayed.estimate_age, "outcomes": outcomes}
    )


def _report(replayed: Replayed) -> str:
    outcomes, first = replayed.outcomes, replayed.outcomes[0]
    rows: list[list[object]] = [
        ["user", *(each.algorithm for each in outcomes)],
        *(
            [user, *(f"{each.user_rates[user]:.2f}" for each in outcomes)]
            for user in first.user_rates
        ),
        ["all", *(f"{each.sum_rate:.2f}" for each in outcomes)],
        ["planned", *(f"{each.planned_sum_rate:.2f}" for each in outcomes)],
    ]
    note = f"Mean rates in bit/s/Hz over {first.schedules} schedules"
    if replayed.estimate_age is None:
        rows.append(["same as live", *(f"{each.as_live} of {each.schedules}" for each in outcomes)])
    else:
        note += f", one for each sounding, from estimates {1e3 * replayed.estimate_age:.1f} ms old"
    rows.append(["Jain's index", *(f"{each.jain:.2f}" for each in outcomes)])
    return f"{table(rows)}\n\n{note}."


def run(arguments: argparse.Namespace) -> int:
    check_destination(arguments.output, "--output", (".json",))
    check_figures(arguments)
    changes = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
    parts = (flat(each) for each in (arguments.predictor, arguments.scheme, arguments.fairness))
    predictors, schemes, fairnesses = parts
    changes |= {"fairness": fairnesses[0]} if len(fairnesses) == 1 else {}
    names = with_variants(flat(arguments.algorithms) or [""], (), predictors, schemes, fairnesses)
    with Recording(arguments.file) as recording:
        compile_kernels()
        with tqdm(unit="schedule", leave=False, disable=None) as bar:

            def progress(total: int) -> None:
                bar.total = total
                bar.update()

            replayed = replay(recording, names, changes, arguments.estimate_age, progress)
    print(_as_json(replayed) if arguments.json else _report(replayed))
    if arguments.output:
        arguments.output.write_text(_as_json(replayed), encoding="utf-8")
    if arguments.plot:
        from gr_ceus.study.plots import plot_replay

        plot_replay(replayed.outcomes, arguments.plot, arguments.column)
    return 0
