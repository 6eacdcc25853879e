"""`gr-ceus reproduce`"""

import argparse
from pathlib import Path

from gr_ceus.cli.common import check_destination, table
from gr_ceus.cli.sweep import add_worker_arguments, run_sweeps
from gr_ceus.settings.checks import whole_number
from gr_ceus.study import paper, plots, results
from gr_ceus.study.sweep import Sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("figures"),
        metavar="FOLDER",
        help="where the figures go [figures]",
    )
    parser.add_argument("--draws", type=int, default=80, metavar="N", help="at each point [80]")
    parser.add_argument(
        "--most-users", type=int, default=100, metavar="N", help="where the curves end [100]"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="fixes the channels [0]")
    add_worker_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    folder, most = arguments.output, whole_number(arguments.most_users, "--most-users", 20)
    user_counts = [count for count in paper.USER_COUNTS if count < most] + [most]
    sweep = Sweep(
        paper.experiment(whole_number(arguments.draws, "--draws", 2), arguments.seed, user_counts)
    )
    folder.mkdir(parents=True, exist_ok=True)
    check_destination(folder / "sum_rates.csv", "--output", results.SUFFIXES)

    def report() -> None:
        results.save(sweep, folder / "sum_rates.csv")
        for number, snr_db in enumerate(paper.SNRS_DB, 1):
            plots.plot_rates(sweep, folder / f"figure{number}_sum_rate_{snr_db:g}dB.png", [snr_db])
        head = [
            "claim about conditional entropy",
            "all points, paired 95 %",
            "lowest point",
            "verdict",
        ]
        print(table([head, *paper.rate_claims(sweep), *paper.flop_claims(most)], left=4))
        head = ["share of the exhaustive optimum", *(f"{db:g} dB" for db in paper.SNRS_DB)]
        print("\n" + table([head, *paper.shares_of_optimum(sweep)]))

    run_sweeps([sweep], arguments, report)
    plots.plot_costs(
        user_counts, *paper.costs(user_counts, arguments.seed), folder / "figure3_cost.png"
    )
    print(
        "\nEvery rule is scored alike, "
        "by block diagonalization with water-filling. The authors' program"
        "\ngives upper_bound and chordal equal power for each user, "
        "so the paper's gaps can be larger."
        f"\nThe figures and their data are in {folder}/."
    )
    return 0
