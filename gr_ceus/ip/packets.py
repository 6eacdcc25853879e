"""What the link needs to know of an IPv4 or IPv6 packet."""

import zlib
from typing import NamedTuple

_IPV4_HEADER, _IPV6_HEADER = 20, 40
_WITH_PORTS = {6, 17, 33, 132, 136}  # TCP, UDP, DCCP, SCTP and UDP-Lite
_IPV6_OPTIONS = {0, 43, 60}  # headers to step over: hop by hop, routing and destination
_CONGESTED = 0b11  # in the ECN field
# By DSCP, as RFC 8325 maps them for Wi-Fi. All others are best effort, which is 0.
_PRIORITIES = {
    **dict.fromkeys([18, 20, 22], 3),  # AF2x: data of low latency
    **dict.fromkeys([24, 26, 28, 30, 32, 34, 36, 38], 4),  # CS3, AF3x, CS4, AF4x: video
    **{40: 5, 44: 6, 46: 6, 48: 7, 56: 7},  # signalling, voice, and the network's control
}


class BadPacket(ValueError):
    """`kind` names the counter for it."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


class Packet(NamedTuple):
    data: bytes
    source: bytes  # 4 or 16 bytes
    destination: bytes
    traffic_class: int  # the DSCP, and then two bits of ECN
    transport: bytes  # the protocol's number, and the ports if it has any

    @property
    def flow(self) -> int:
        return zlib.crc32(self.source + self.destination + self.transport)

    @property
    def priority(self) -> int:
        return _PRIORITIES.get(self.traffic_class >> 2, 0)

    def congestion_mark(self) -> bytes:
        """Its first bytes with ECN's "congestion experienced", or none if it cannot take that."""
        data = self.data
        if not self.traffic_class & _CONGESTED:
            return b""
        if len(self.source) == 16:
            return bytes([data[0], data[1] | _CONGESTED << 4])
        # The checksum is the complement of a sum, so it falls by as much as the field rises.
        rise = _CONGESTED & ~data[1]
        checksum = (int.from_bytes(data[10:12], "big") - rise) % 0xFFFF
        return bytes([data[0], data[1] + rise]) + data[2:10] + checksum.to_bytes(2, "big")


def _check_length(data: bytes, needed: int) -> None:
    if len(data) < needed:
        raise BadPacket("cut_short", f"a packet is cut short, at {len(data)} of {needed} bytes")


def _transport(protocol: int, ports: bytes) -> bytes:
    return bytes([protocol]) + (ports if protocol in _WITH_PORTS else b"")


def _ipv4(data: bytes) -> Packet:
    header = max(4 * (data[0] & 15), _IPV4_HEADER)
    _check_length(data, header)
    _check_length(data, int.from_bytes(data[2:4], "big"))
    # Only a first fragment has the ports, and all must stay in one flow.
    is_fragment = int.from_bytes(data[6:8], "big") & 0x3FFF
    ports = b"" if is_fragment else data[header : header + 4]
    return Packet(data, data[12:16], data[16:20], data[1], _transport(data[9], ports))


def _ipv6(data: bytes) -> Packet:
    _check_length(data, _IPV6_HEADER)
    _check_length(data, _IPV6_HEADER + int.from_bytes(data[4:6], "big"))
    protocol, at = data[6], _IPV6_HEADER
    while protocol in _IPV6_OPTIONS:
        _check_length(data, at + 8)
        protocol, at = data[at], at + 8 * (data[at + 1] + 1)
    traffic_class = int.from_bytes(data[:2], "big") >> 4 & 0xFF
    transport = _transport(protocol, data[at : at + 4])
    return Packet(data, data[8:24], data[24:40], traffic_class, transport)


def read_packet(data: bytes, mtu: int) -> Packet:
    """Raises `BadPacket`."""
    _check_length(data, 1)
    if (version := data[0] >> 4) not in (4, 6):
        raise BadPacket("unknown_version", f"a packet has version {version}, and not IP's 4 or 6")
    if len(data) > mtu:
        raise BadPacket("too_large", f"a packet of {len(data):,} bytes is too large for mtu {mtu}")
    return _ipv4(data) if version == 4 else _ipv6(data)
