"""`gr-ceus demo`"""

import argparse
import json
from typing import Any

from tqdm import tqdm

from gr_ceus.channels import ChannelOptions
from gr_ceus.cli.common import add_options, compile_kernels, spelled, table
from gr_ceus.host.installation import require_gnuradio
from gr_ceus.numerics import cache
from gr_ceus.sim.air.propagation import AirOptions
from gr_ceus.sim.loop.demo import OFDM, TESTBED, TESTBED_SECONDS, Demo
from gr_ceus.sim.loop.options import LinkOptions

_LEAST_INTACT = 0.9
_HEAD = [
    "||predicted|measured|commonest|payloads||goodput||delay, ms|",
    "user|served|SINR, dB|SINR, dB|MCS|sent|intact|bit/s/Hz|Mbit/s|median|99 %",
]
_LOAD_HEAD = ["||offered|carried|payloads|delay, ms", "user|traffic|Mbit/s|Mbit/s|dropped|95 %"]
_CAUSES = {"repeats": "retransmissions", "no_data": "empty for want of data"}
_CAUSES |= {"shared_precoder": "one precoder for two subcarriers"}
_ABOVE_ONE = {
    "stale_estimates": "the scheduler allowed for larger errors than the estimates had",
    "radios_and_receivers": "users measured a higher SINR than the scheduler had allowed for",
    "repeats": "payloads that were sent during the warm-up arrived after it",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without --testbed, --coherence or --doppler-hz, the channel changes at each sounding. "
        f"The exit status is 1 unless {_LEAST_INTACT:.0%} of payloads arrive intact."
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--record", metavar="FILE", help="save estimates and schedules as HDF5")
    parser.add_argument("--overwrite", action="store_true", help="let --record replace its file")
    add_run_arguments(parser)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    testbed = f"--ofdm {spelled(TESTBED)} --seconds {TESTBED_SECONDS:g}"
    for name, text in [
        ("--ofdm", f"multipath and a radio's impairments: {spelled(OFDM)}"),
        ("--testbed", f"a testbed's timing too, on a channel that holds still: {testbed}"),
    ]:
        parser.add_argument(name, action="store_true", help=text)
    add_options(parser, "link", LinkOptions)
    add_options(parser, "channel", ChannelOptions)
    add_options(parser, "noise and impairments", AirOptions)


def _setting(link: LinkOptions, block_fading: bool) -> str:
    if block_fading and not (link.lead_time or link.feedback_delay):
        return (
            "The paper's setting: block fading, with no lead time and no feedback delay.\n"
            "For a testbed's timing, run the demo with --testbed."
        )
    return (
        f"{'Block fading, a' if block_fading else 'A'} lead time of {1e3 * link.lead_time:g} ms, "
        f"and a feedback delay of {1e3 * link.feedback_delay:g} ms."
    )


def _users(result: dict[str, Any]) -> str:
    def row(name: Any, figures: dict[str, Any]) -> list[Any]:
        def shown(key: str, digits: int) -> str:
            return "-" if figures[key] is None else f"{figures[key]:.{digits}f}"

        return [
            *[name, figures["schedules"]],
            *[shown("predicted_sinr_db", 1), shown("measured_sinr_db", 1), figures.get("mcs", "")],
            *[figures["payloads_sent"], figures["payloads_intact"]],
            *[shown("goodput", 2), shown("goodput_mbps", 2)],
            *[shown("delay_median_ms", 1), shown("delay_p99_ms", 1)],
        ]

    head = [line.split("|") for line in _HEAD]
    return table(
        [*head, *(row(user["user"], user) for user in result["users"]), row("all", result)]
    )


def _load(result: dict[str, Any]) -> str:
    """What was asked of the link, unless all queues were full."""
    if all(user["traffic"] == "full" for user in result["users"]):
        return ""
    rows: list[list[Any]] = [line.split("|") for line in _LOAD_HEAD]
    files = []
    for each in result["users"]:
        offered = "-" if each["traffic"] == "full" else f"{each['offered_mbps']:.2f}"
        delay = "-" if each["delay_p95_ms"] is None else f"{each['delay_p95_ms']:.1f}"
        carried, dropped = f"{each['goodput_mbps']:.2f}", each["payloads_dropped"]
        rows.append([each["user"], each["traffic"], offered, carried, dropped, delay])
        if each["traffic"] == "ftp":
            rates = [
                f"{x['throughput_mbps']:.1f}" + "*" * (not x["finished"]) for x in each["files"]
            ]
            files.append(f"  user {each['user']}: {', '.join(rates) or 'none arrived'}\n")
    title = "\nEach file's throughput in Mbit/s (* so far, as it was not finished):\n"
    return f"{table(rows, left=2)}\n{title * bool(files)}{''.join(files)}\n"


def _name(cause: str) -> str:
    return _CAUSES.get(cause, cause.replace("_", " "))


def _budget(result: dict[str, Any]) -> str:
    left = result["mean_sum_rate"]
    rows = [["Where the sum rate went", "keeps", "bit/s/Hz"], ["mean sum rate", "", f"{left:.2f}"]]
    for cause, factor in result["budget"].items():
        left *= factor
        rows.append([_name(cause), f"× {factor:.3f}", f"{left:.2f}"])
    gains = [
        f"\nThe factor of {_name(cause)} is above one, as {why}."
        for cause, why in _ABOVE_ONE.items()
        if round(result["budget"][cause], 3) > 1
    ]
    return table(rows) + "".join(gains)


def _report(result: dict[str, Any]) -> str:
    intact = "no payload was delivered"
    if sent := result["payloads_sent"]:
        intact = f"{100 * result['payloads_intact'] / sent:.2f} % of payloads intact"
    dropped = f", and {n:,} dropped at a full queue" if (n := result["payloads_dropped"]) else ""
    return (
        f"{_users(result)}\n\n{_load(result)}{_budget(result)}\n\n"
        f"Goodput {result['goodput']:.2f} bit/s/Hz, or {result['goodput_mbps']:.1f} Mbit/s, over "
        f"{result['seconds']:.3f} s of air time; {intact}{dropped}.\n"
        f"Jain's index of fairness is {result['jain']:.2f}, and the feedback is "
        f"{100 * result['feedback_share']:.0f} % of the goodput."
        + "".join(f"\n{note}" for note in result["notes"])
    )


def run(arguments: argparse.Namespace) -> int:
    require_gnuradio()
    from gr_ceus.blocks.runtime import compilation

    demo = Demo(vars(arguments))
    cache.discard_damaged()  # before the simulator meets any
    loopback = demo.loopback()
    compilation.begin()
    compile_kernels()
    shape = "{percentage:3.0f} %|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1.0, bar_format=shape, leave=False, disable=arguments.json or None) as bar:
        result = loopback.run_to_end(lambda done: bar.update(done - bar.n))
    print(
        json.dumps(result)
        if arguments.json
        else f"{_setting(demo.link, demo.block_fading)}\n\n{_report(result)}"
    )
    loopback.check_recording()
    sent, intact = result["payloads_sent"], result["payloads_intact"]
    if loopback.is_unanswered:
        raise OSError("the link did not work: no user answers the soundings; is --snr-db too low?")
    if intact < _LEAST_INTACT * max(sent, min(result["payloads_offered"], 1)):
        raise OSError(f"the link did not work: {intact} of {sent} payloads arrived intact")
    return 0
