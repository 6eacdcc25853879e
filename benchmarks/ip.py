"""`gr-ceus network`, measured by Linux's own ping and iperf3."""

import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median
from typing import Any

from benchmarks.timing import Row

CELL = "--users 2 --n-tx 2 --n-rx 1 --snr-db 30 --sample-rate 2e6"
SECONDS, _SETTLING = 12, 2
_PING_EVERY = 0.05
_DATAGRAM = 1448  # bytes, as many as a segment of TCP carries
Host = dict[str, str]


@contextmanager
def network(flags: str = CELL) -> Iterator[tuple[subprocess.Popen[str], Host, list[Host]]]:
    """The command's process, the base station and the users, once packets flow."""
    command = [sys.executable, "-m", "gr_ceus", "network", "--json", *flags.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not (line := process.stdout.readline()):
                raise OSError("gr-ceus network did not start")
            hosts = json.loads(line)
            yield process, hosts["station"], hosts["users"]
        finally:
            process.terminate()


def at(host: Host, command: str) -> subprocess.Popen[str]:
    words = ["ip", "netns", "exec", host["namespace"], *command.split()]
    return subprocess.Popen(words, stdout=subprocess.PIPE, text=True)


def ping(host: Host, address: str, count: int) -> list[float]:
    """The round trips of those that came back, in seconds."""
    output = at(host, f"ping -n -W 2 -i {_PING_EVERY} -c {count} {address}").communicate()[0]
    return [float(each) / 1000 for each in re.findall(r"time=([\d.]+)", output)]


def _beside(station: Host, users: list[Host], flags: str) -> tuple[float, list[float], int]:
    """With iperf3 to each user: the bit/s received, the pings to all, and how many were sent."""
    servers = [at(user, "iperf3 -s -1 -J") for user in users]
    time.sleep(0.5)
    timing = f"-t {SECONDS} -O {_SETTLING}"
    clients = [at(station, f"iperf3 -J -c {x['address']} {timing} {flags}") for x in users]
    time.sleep(_SETTLING)
    count = round(0.8 * SECONDS / _PING_EVERY / len(users))
    trips = [each for user in users for each in ping(station, user["address"], count)]
    for client in clients:
        client.communicate()
    reports: list[Any] = [json.loads(server.communicate()[0]) for server in servers]
    seconds = [[x["sum"] for x in report["intervals"]][_SETTLING:-2] for report in reports]
    rate = sum(8 * sum(x["bytes"] for x in own) / sum(x["seconds"] for x in own) for own in seconds)
    time.sleep(1.5)  # for the queues to empty
    return rate, trips, count * len(users)


def rows() -> Iterator[Row]:
    try:
        with network() as (_, station, users):
            idle = median(ping(station, users[0]["address"], 200))
            tcp, loaded, _ = _beside(station, users, "-C cubic")
            flood = f"-u -l {_DATAGRAM} -b "
            link, *_ = _beside(station, users, flood + str(round(1.5 * tcp / len(users))))
            _, trips, sent = _beside(station, users, flood + str(round(2 * link / len(users))))
    except OSError as error:
        yield Row("IP over the link", f"not measured: {error}")
        return
    idle_ms, loaded_ms = 1e3 * idle, 1e3 * median(loaded)
    yield Row("median ping, idle", f"{idle_ms:.0f} ms", aim="68 ms")
    work, rise = "the same beside a TCP download to each user", f"{loaded_ms - idle_ms:+.0f} ms"
    yield Row(work, f"{loaded_ms:.0f} ms", f"{idle_ms:.0f} ms", rise, "+25 ms")
    rates = (f"{each / 1e6:.2f} Mbit/s" for each in (tcp, link))
    work = "those downloads with Cubic, against full queues of UDP"
    yield Row(work, *rates, f"{100 * tcp / link:.0f} %", "80 %")
    work = "pings lost beside a UDP flood of twice that rate"
    yield Row(
        work, f"{sent - len(trips)} of {sent}; median {1e3 * median(trips):.0f} ms", aim="1 %"
    )
