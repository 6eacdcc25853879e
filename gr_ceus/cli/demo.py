"""`gr-ceus demo`"""

import argparse
import json
from typing import Any

from tqdm import tqdm

from gr_ceus.channels import ChannelOptions
from gr_ceus.cli.common import add_options, compile_kernels, read_options, table
from gr_ceus.installation import require_gnuradio
from gr_ceus.sim.air import AirOptions
from gr_ceus.sim.link_options import LinkOptions

_LEAST_INTACT = 0.9
_OFDM = {
    "wideband": True,
    "cfo": 0.2,
    "delay": 1000,
    "chain_phase_deg": 180.0,
    "chain_gain_db": 1.0,
    "clip": True,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without --coherence or --doppler-hz, the channel changes at each sounding. "
        f"The exit status is 1 unless {_LEAST_INTACT:.0%} of payloads arrive intact."
    )
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object in place of the table"
    )
    parser.add_argument(
        "--ofdm",
        action="store_true",
        help="a testbed's conditions: --wideband --cfo 0.2 --delay 1000 "
        "--chain-phase-deg 180 --chain-gain-db 1 --clip",
    )
    add_options(parser, "link", LinkOptions)
    add_options(parser, "channel", ChannelOptions)
    add_options(parser, "noise and hardware faults", AirOptions)


def _report(result: dict[str, Any]) -> str:
    def row(name: Any, figures: dict[str, Any]) -> list[Any]:
        sinrs = (figures[f"{kind}_sinr_db"] for kind in ("predicted", "measured"))
        counts = figures["payloads_sent"], figures["payloads_intact"]
        return [
            name,
            figures["schedules"],
            *("-" if db is None else f"{db:.1f} dB" for db in sinrs),
            figures.get("mcs", ""),
            *counts,
        ]

    head = ["user", "served", "predicted SINR", "measured SINR", "usual coding", "sent", "intact"]
    rows = [head, *(row(user["user"], user) for user in result["users"]), row("all", result)]
    share = result["payloads_intact"] / max(result["payloads_sent"], 1)
    rate = f"Mean sum rate {result['mean_sum_rate']:.1f} bit/s/Hz"
    return f"{table(rows)}\n\n{rate}; {100 * share:.2f} % of payloads intact."


def run(arguments: argparse.Namespace) -> int:
    require_gnuradio()
    from gr_ceus.sim.loopback import Loopback

    preset = _OFDM if arguments.ofdm else None
    link = read_options(arguments, LinkOptions)
    channel = read_options(arguments, ChannelOptions, preset)
    loopback = Loopback(channel, read_options(arguments, AirOptions, preset), link)
    compile_kernels()
    with tqdm(
        total=link.schedules, unit="schedule", leave=False, disable=arguments.json or None
    ) as bar:
        result = loopback.run_to_end(lambda done: bar.update(done - bar.n))
    print(json.dumps(result) if arguments.json else _report(result))
    sent, intact = result["payloads_sent"], result["payloads_intact"]
    if result["schedules"] < link.schedules:
        raise OSError("the link did not work: no user answers the soundings; is --snr-db too low?")
    if intact < _LEAST_INTACT * max(sent, 1):
        raise OSError(f"the link did not work: {intact} of {sent} payloads arrived intact")
    return 0
