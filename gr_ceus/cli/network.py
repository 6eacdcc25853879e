"""`gr-ceus network`"""

import argparse
import json
import logging
import os
import signal
from typing import Any

from gr_ceus.channels import ChannelOptions
from gr_ceus.cli.common import add_options, compile_kernels, spelled, table
from gr_ceus.host.installation import require_gnuradio
from gr_ceus.ip.addresses import STATION
from gr_ceus.ip.namespaces import cell_namespaces
from gr_ceus.ip.system import check_host
from gr_ceus.numerics import cache
from gr_ceus.settings.declaration import declared
from gr_ceus.sim.air import AirOptions
from gr_ceus.sim.loop.demo import Demo, counts_users
from gr_ceus.sim.loop.options import LinkOptions
from gr_ceus.sim.loop.setup import Setup
from gr_ceus.sim.network.cell import Cell, running_cell

_SIZE = {"users": 2, "n_tx": 4, "n_rx": 1}  # with the next, what two cores hold
_USUAL = {"sample_rate": 2e6, "snr_db": 30.0, "lead_time": 0.015, "wideband": True, "cfo": 0.2}
_USUAL |= {"data_symbols": 96}  # a frame of 15 ms, which a packet beside a download must wait out
_OF_THE_LINK = {"algorithm", "scheme", "max_users", "power_limit", "lead_time", "cp_len"}
_OF_THE_LINK |= {"weights", "fairness", "min_rates", "data_symbols", "predictor"}
_VIDEO = "-f lavfi -i testsrc2=size=640x360 -t 60 -b:v 1M -f mpegts"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It needs Linux and the rights of root. It runs the recommended link, and unless you say "
        f"otherwise with {spelled(_SIZE | _USUAL)}."
    )
    parser.add_argument(
        "--json",
        action="store_true",
        help="print only one line, with each namespace and its address, once packets flow",
    )
    add_options(parser, "link", LinkOptions, declared(LinkOptions).keys() - _OF_THE_LINK)
    add_options(parser, "channel", ChannelOptions)
    add_options(parser, "noise and impairments", AirOptions)


def _setup(given: dict[str, Any]) -> Setup:
    usual = _USUAL | ({} if "channels" in given else _SIZE) | {"preset": "recommended"}
    if counts_users(given):
        usual.pop("users", None)
    return Demo(usual | given, holds_still=True).setup()


def _hosts(cell: Cell) -> list[dict[str, str]]:
    keys, hosts = (
        ("namespace", "address", "address6"),
        enumerate([cell.station, *cell.users], STATION),
    )
    return [dict(zip(keys, [name, *cell.plan.addresses(k)], strict=True)) for k, name in hosts]


def _how_to_use(hosts: list[dict[str, str]]) -> str:
    run = "sudo ip netns exec" if "SUDO_UID" in os.environ else "ip netns exec"
    station, user = (f"{run} {host['namespace']}" for host in hosts[:2])
    address = hosts[1]["address"]
    rows = [["namespace", "IPv4", "IPv6"], *(list(host.values()) for host in hosts)]
    return f"""Packets flow. Ctrl-C ends it.

{table(rows, left=3)}

In another terminal, ping user 0:
  {station} ping {address}
Measure a download:
  {user} iperf3 -s -1 -D && sleep 1 && {station} iperf3 -c {address}
Stream a minute of video, and watch it:
  {station} ffmpeg -nostdin -v error -re {_VIDEO} 'udp://{address}:5000?pkt_size=1316' &
  {user} ffplay -v error udp://{address}:5000
"""


def run(arguments: argparse.Namespace) -> int:
    check_host()
    require_gnuradio()
    from gr_ceus.blocks.runtime import compilation

    setup = _setup(vars(arguments))
    with cell_namespaces(0):  # a lack of rights should show before the wait for the compiler
        pass
    cache.discard_damaged()
    compilation.begin()
    compile_kernels()
    compilation.finish()
    signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    with running_cell(setup) as cell:
        if len(unreached := cell.unreached_users()) == len(cell.users):
            raise OSError(f"no packet reaches any user; {next(cell.monitor_lines())}")
        if unreached:
            log.warning("no packet reaches user %s yet", ", ".join(map(str, unreached)))
        hosts = _hosts(cell)
        if arguments.json:
            print(json.dumps({"station": hosts[0], "users": hosts[1:]}), flush=True)
        else:
            print(_how_to_use(hosts), flush=True)
        for line in cell.monitor_lines():
            if not arguments.json:
                print(line, flush=True)
    return 0
