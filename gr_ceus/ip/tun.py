"""A TUN device: a network interface whose packets a program reads and writes.

GNU Radio's own block for it keeps the device after the flowgraph has stopped, and gives it no
address. This one's addresses and routes go with it, however the program ends.
"""

import json
import os
import select
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import ip_interface
from pathlib import Path

from gr_ceus.ip.namespaces import inside
from gr_ceus.ip.system import RIGHTS, TUN, check_host, ip

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_LONGEST_PACKET = 2**16
_IPV6_IS_OFF = Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")


def _has_ipv6() -> bool:
    return _IPV6_IS_OFF.exists() and _IPV6_IS_OFF.read_text().strip() == "0"


def _check_is_free(interface: str) -> None:
    """Or the host would deliver some packets by itself, and they would seem to cross the link."""
    network = ip_interface(interface).network
    for device in json.loads(ip("-json", "address", "show", "to", str(network))):
        if any(device.get("addr_info", ())):
            raise OSError(
                f"the device {device['ifname']} already has an address in {network}; choose other "
                "networks, or give each end of the link a host or a namespace of its own"
            )


class Tun:
    """`interfaces` are addresses with their prefixes. `n_waiting` packets may wait to be read."""

    def __init__(
        self,
        interfaces: Sequence[str],
        mtu: int,
        n_waiting: int,
        namespace: str,
        warn: Callable[[str], object],
    ) -> None:
        check_host()
        with inside(namespace):
            usable = [each for each in interfaces if ":" not in each or _has_ipv6()]
            if not usable:
                raise OSError("IPv6 is turned off on this host, and networks has none of IPv4")
            if len(usable) < len(interfaces):
                warn("IPv6 is turned off on this host, so the link carries only IPv4")
            for interface in usable:
                _check_is_free(interface)
            self._create()
            try:
                self._set_up(usable, mtu, n_waiting)
            except BaseException:
                self.close()
                raise
        self._readable = select.poll()
        self._readable.register(self._file, select.POLLIN)

    def _create(self) -> None:
        import fcntl  # which Windows lacks

        try:
            self._file = open(TUN, "r+b", buffering=0)  # noqa: SIM115
            request = struct.pack("16sH22x", b"ceus%d", _IFF_TUN | _IFF_NO_PI)
            self.name = fcntl.ioctl(self._file, _TUNSETIFF, request)[:16].rstrip(b"\0").decode()
        except OSError as error:
            raise OSError(f"cannot make a TUN device: {error.strerror}; {RIGHTS}") from None
        os.set_blocking(self._file.fileno(), False)

    def _set_up(self, interfaces: Sequence[str], mtu: int, n_waiting: int) -> None:
        with suppress(OSError):  # without a link-local address, IPv6 does not look for routers
            ip("link", "set", self.name, "addrgenmode", "none")
        ip("link", "set", self.name, "mtu", str(mtu), "txqueuelen", str(n_waiting), "up")
        for interface in interfaces:
            ip("address", "add", interface, "dev", self.name, *["nodad"] * (":" in interface))

    def read(self, seconds: float, most_bytes: int) -> list[bytes]:
        """The packets that the host has sent, after waiting so long for the first."""
        packets = []
        if self._readable.poll(1000 * seconds):
            while most_bytes > 0 and (packet := self._file.read(_LONGEST_PACKET)):
                packets.append(packet)
                most_bytes -= len(packet)
        return packets

    def write(self, packet: bytes) -> None:
        self._file.write(packet)

    def close(self) -> None:
        self._file.close()
