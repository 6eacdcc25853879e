"""`gr-ceus simulate`"""

import argparse
import json
import logging
import signal
import sys
from functools import partial

import numpy as np
import zmq

from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.cli.common import add_options
from gr_ceus.host.installation import require_gnuradio
from gr_ceus.numerics import cache
from gr_ceus.sim.air.propagation import Air, AirOptions, keep_freed_memory, play_files_in_time
from gr_ceus.sim.air.socket_options import SocketOptions

require_gnuradio()

from gr_ceus.sim.air.server import Server  # noqa: E402

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_options(parser, "sockets", SocketOptions)
    add_options(parser, "channel", ChannelOptions)
    add_options(parser, "noise and impairments", AirOptions)
    parser.add_argument(
        "--child",
        action="store_true",
        help="for a parent program: print the addresses as JSON, take 'snr-db X' and "
        "'doppler-hz X' lines on standard input, and end when it ends",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.child:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
        logging.getLogger("gr_ceus.channels").setLevel(logging.WARNING)
        cache.log.disabled = True  # the parent says it
    keep_freed_memory()
    context = zmq.Context()
    try:
        try:
            channel, sockets = ChannelOptions.of(vars(arguments)), SocketOptions.of(vars(arguments))
            impairments = AirOptions.of(vars(arguments))
            impairments.check_beside(channel)
            opened = open_channel(channel, impairments.sample_rate)
            play_files_in_time(opened, impairments, sockets.redraw_at_soundings)
            new_air = partial(Air, opened, impairments, channel.seed)
            air = new_air()
            # Compiles or loads the kernels, so that no sample has to wait for that.
            new_air().carry(np.zeros((64, air.n_tx), np.complex64))
            server = Server(context, air, sockets, sys.stdin.fileno() if arguments.child else None)
        except (ValueError, OSError, ImportError) as error:
            if not arguments.child:
                raise
            print(json.dumps({"error": str(error)}), flush=True)
            return 1
        bound = server.addresses()
        if arguments.child:
            print(json.dumps(bound), flush=True)
        else:
            log.info("pulling vectors of %d samples from %s", air.n_tx, sockets.tx)
            for user, (address, n_rx) in enumerate(zip(bound["users"], air.antennas, strict=True)):
                log.info("pushing vectors of %d for user %d on %s", n_rx, user, address)
            if bound["estimates"]:
                log.info("pushing estimates on %s", bound["estimates"])
        # In real time it has a summary to print first, and nothing else.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        server.serve()
        return 0
    finally:
        context.destroy(linger=0)
