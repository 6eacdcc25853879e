import struct
from ipaddress import ip_address


def checksum(header):
    total = sum(struct.unpack(f">{len(header) // 2}H", header))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


def udp(source, destination, data=b"hello", port=9, traffic_class=0, fragment=0, identity=0):
    ends = ip_address(source).packed + ip_address(destination).packed
    body = struct.pack(">4H", 1000, port, 8 + len(data), 0) + data
    if ":" in source:
        return struct.pack(">IHBB", 6 << 28 | traffic_class << 20, len(body), 17, 64) + ends + body
    start = struct.pack(">BB3HBB", 0x45, traffic_class, 20 + len(body), identity, fragment, 64, 17)
    return start + struct.pack(">H", checksum(start + ends)) + ends + body
