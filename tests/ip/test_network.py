"""`gr-ceus network`, by Linux's own ping and TCP."""

import os
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from benchmarks.ip import network, ping
from gr_ceus.ip.namespaces import inside
from gr_ceus.ip.system import ip
from tests.helpers import COMMAND, wait_until

SLOW = "--users 2 --n-tx 2 --sample-rate 5e5 --lead-time 0.06"  # beside other tests

pytestmark = pytest.mark.usefixtures("namespaces")


def transfer(sender, receiver, key, data):
    family = socket.AF_INET6 if key == "address6" else socket.AF_INET
    with inside(receiver["namespace"]):
        server = socket.create_server((receiver[key], 5001), family=family)

    def send():
        with (
            inside(sender["namespace"]),
            socket.create_connection((receiver[key], 5001), 90) as end,
        ):
            end.sendall(data)

    server.settimeout(90)
    with server, ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        with server.accept()[0] as connection, connection.makefile("rb") as stream:
            received = stream.read()
        sending.result()
    return received


def are_gone(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, processes))


def identity(host):
    """Another test may take the name as soon as it is free."""
    return open(f"/run/netns/{host['namespace']}")


def is_named(namespace):
    with namespace:
        try:
            return os.path.samestat(os.stat(namespace.name), os.fstat(namespace.fileno()))
        except FileNotFoundError:
            return False


def test_ping_and_tcp_cross_the_link_and_ctrl_c_leaves_nothing():
    data, routes = np.random.default_rng(0).bytes(300_000), ip("route")
    with network(SLOW) as (process, station, users):
        assert all(ping(station, user["address"], 10) for user in users)
        assert transfer(station, users[0], "address", data) == data
        assert transfer(station, users[1], "address6", data) == data
        assert transfer(users[1], station, "address", data) == data
        parts, held = psutil.Process(process.pid).children(), map(identity, [station, *users])
        held = list(held)
        assert ip("route") == routes
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130 and not process.stdout.read()
    assert len(parts) == 3 and are_gone(parts) and not any(map(is_named, held))


@pytest.mark.parametrize("victim", ["a part", "the command"])
def test_a_crash_leaves_nothing(victim):
    with network(SLOW) as (process, station, _):
        parts, held = psutil.Process(process.pid).children(), identity(station)
        (parts[0] if victim == "a part" else process).kill()
        assert process.wait(60) == (1 if victim == "a part" else -signal.SIGKILL)
        wait_until(lambda: are_gone(parts))
    assert not is_named(held)


def test_without_the_rights_it_says_what_it_needs():
    command = ["setpriv", "--bounding-set=-all", "--inh-caps=-all", *COMMAND, "network"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "run it as root" in done.stderr
    assert "Traceback" not in done.stderr
