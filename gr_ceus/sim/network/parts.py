"""The two flowgraphs of `gr-ceus network`. Each runs in a process of its own.

They speak with the parent by lines: settings in, "built" out, and then "start" in.
"""

import json
import os
import signal
import sys
import time
from threading import Event, Thread
from typing import Any

from gnuradio import gr, zeromq

from gr_ceus import blocks
from gr_ceus.blocks.runtime import compilation
from gr_ceus.ip.namespaces import remove_abandoned
from gr_ceus.sim.air.socket_options import SocketOptions
from gr_ceus.sim.loop.receiver_bank import POLL_MS, connect_to_air, receiver_bank

_BUFFERS_IN_FLIGHT = 4
_MARGIN_DB = 2.3  # more than usual, as one failed code block holds up all of a flow behind it


def base_station(top: gr.top_block, settings: dict[str, Any], namespace: str) -> None:
    settings["margin_db"] = _MARGIN_DB
    station, feedback = blocks.transmitter(**settings), blocks.feedback_source()
    gateway, monitor = blocks.ip_gateway(settings["n_users"], namespace=namespace), blocks.monitor()
    gateway.open()
    station.scheduler.prepare()
    compilation.compile_mac()
    vectors = gr.sizeof_gr_complex, settings["n_tx"]
    air = zeromq.push_sink(*vectors, SocketOptions.tx, POLL_MS, True, _BUFFERS_IN_FLIGHT)
    connect_to_air(top, station, air, settings["n_tx"])
    top.msg_connect(gateway, "payload", station, "payload")
    top.msg_connect(feedback, "out", station, "feedback")
    top.msg_connect(feedback, "uplink", gateway, "uplink")
    top.msg_connect(station, "quality", monitor, "quality")
    for block in (station, gateway, feedback):
        top.msg_connect(block, "status", monitor, "status")


def users(top: gr.top_block, settings: dict[str, Any], namespaces: list[str]) -> None:
    receivers = receiver_bank(**settings)
    top.msg_connect(receivers, "feedback", blocks.feedback_sink(), "in")
    for user, namespace in enumerate(namespaces):
        interface = blocks.ip_user(user, namespace=namespace)
        interface.open()
        top.msg_connect(receivers, f"payload{user}", interface, "payload")


def _follow_the_parent(may_start: Event) -> None:
    """The input ends only if the parent was killed, and so could not tidy up."""
    for _ in sys.stdin:
        may_start.set()
    try:
        time.sleep(0.2)  # for the kernel to free its lock
        remove_abandoned()
    finally:
        os.killpg(0, signal.SIGKILL)


def main() -> None:
    compilation.compile_phy()  # now, as the simulator's clock will not wait for a slow start
    name, *arguments = json.loads(sys.stdin.readline())
    top, may_start = gr.top_block(), Event()
    Thread(target=_follow_the_parent, args=[may_start], daemon=True).start()
    try:
        (users if name == "users" else base_station)(top, *arguments)
    except (ValueError, OSError) as error:
        print(f"error: {error}", flush=True)
        return
    print("built", flush=True)
    may_start.wait()
    top.run()
