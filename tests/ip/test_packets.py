import pytest

from gr_ceus.ip.addresses import STATION, AddressPlan
from gr_ceus.ip.packets import BadPacket, read_packet
from tests.ip.packets import checksum, udp

V4, V6 = ("10.77.0.1", "10.77.0.2"), ("fd77:ce05::1", "fd77:ce05::2")


def read(data):
    return read_packet(data, 1500)


@pytest.mark.parametrize("ends", [V4, V6])
def test_flow_and_priority(ends):
    flows = [read(udp(*ends, data, port)).flow for data, port in [(b"a", 1), (b"bb", 1), (b"a", 2)]]
    assert flows[0] == flows[1] != flows[2]
    priorities = [read(udp(*ends, traffic_class=dscp << 2)).priority for dscp in (0, 8, 34, 46)]
    assert priorities == [0, 0, 4, 6]


def test_fragments_share_a_flow_and_options_do_not_hide_the_ports():
    first, later = udp(*V4, fragment=0x2000), udp(*V4, port=77, fragment=185)
    assert read(first).flow == read(later).flow
    plain = udp(*V6)
    head = plain[:4] + (len(plain) - 32).to_bytes(2, "big") + b"\0" + plain[7:40]
    assert read(head + bytes([17] + 7 * [0]) + plain[40:]).flow == read(plain).flow


@pytest.mark.parametrize("ecn", [1, 2, 3])
def test_the_congestion_mark_leaves_a_sound_header(ecn):
    for identity in range(2**16):
        packet = udp(*V4, traffic_class=0xB8 | ecn, identity=identity)
        mark = read(packet).congestion_mark()
        assert mark[1] == 0xBB and checksum(mark + packet[len(mark) : 20]) == 0
    packet = udp(*V6, traffic_class=0xB8 | ecn)
    assert read(packet).congestion_mark() + packet[2:] == udp(*V6, traffic_class=0xBB)
    assert read(udp(*V4)).congestion_mark() == read(udp(*V6)).congestion_mark() == b""


@pytest.mark.parametrize(
    "data, kind",
    [(udp(*ends)[:size], "cut_short") for ends in (V4, V6) for size in (0, 1, 19, 30, -1)]
    + [(udp(*V4, bytes(1473)), "too_large"), (b"\x50" + bytes(40), "unknown_version")],
)
def test_a_bad_packet_is_named(data, kind):
    with pytest.raises(BadPacket) as caught:
        read(data)
    assert caught.value.kind == kind


def test_each_user_has_an_address_in_each_network():
    plan = AddressPlan()
    assert list(zip(plan.addresses(STATION), plan.addresses(0), strict=True)) == [V4, V6]
    for address in plan.addresses(300):
        assert plan.user_at(read(udp(address, address)).destination) == 300
    with pytest.raises(ValueError, match="too small to hold user 1"):
        AddressPlan("10.0.0.0/30").addresses(1)


@pytest.mark.parametrize("text", ["", "0.0.0.0/0", "10.0.0.1/24", "10.0.0.0/8 11.0.0.0/8", "lab"])
def test_bad_networks_are_refused(text):
    with pytest.raises(ValueError, match="networks"):
        AddressPlan(text)
