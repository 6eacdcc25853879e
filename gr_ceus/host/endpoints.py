"""ZMQ's addresses: which stay on this host, and what ZMQ needs for IPv6 and for hosts' names."""

import re
import socket
from contextlib import suppress

_TCP = re.compile(r"tcp://([^;]+):([^:]+)").fullmatch
_LOCAL = re.compile(r"(ipc|inproc)://|tcp://(127\.[\d.]+|localhost|lo0?|\[::1\]):").match


def resolved(address: str) -> str:
    """With a number in place of a host's name, which ZMQ cannot bind.

    IPv4 is preferred, so that both ends choose alike. What names no host is left as it is.
    """
    if not (parts := _TCP(address)) or parts[1][0] in "*[":
        return address
    with suppress(OSError):
        socket.if_nametoindex(parts[1])
        return address
    try:
        found = socket.getaddrinfo(parts[1], None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return address
    family, *_, (host, *_) = min(found, key=lambda each: each[0] != socket.AF_INET)
    return f"tcp://{host if family == socket.AF_INET else f'[{host}]'}:{parts[2]}"


def is_ipv6(address: str) -> bool:
    return resolved(address).startswith("tcp://[")


def is_local(address: str) -> bool:
    return bool(_LOCAL(resolved(address)))
