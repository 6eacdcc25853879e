"""The two blocks on real TUN devices, with the air left out."""

import json
import socket

import pmt
import pytest

from gr_ceus import blocks, messages
from gr_ceus.host.keys import write_key
from gr_ceus.ip.namespaces import inside
from gr_ceus.ip.system import ip
from gr_ceus.messages.link import write_uplink
from tests.helpers import wait_until
from tests.ip.packets import udp


def socket_in(namespace, address, port=0):
    with inside(namespace):
        end = socket.socket(
            socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM
        )
    end.settimeout(30)
    end.bind((address, port))
    return end


def devices(namespace):
    return [each["ifname"] for each in json.loads(ip("-json", "-netns", namespace, "link"))]


@pytest.fixture
def cell(rig, namespaces, tmp_path):
    write_key(key := str(tmp_path / "key"))
    feedback = blocks.feedback_source("tcp://127.0.0.1:*", key_file=key)
    gateway = blocks.ip_gateway(2, namespace=namespaces[0])
    users = [
        blocks.ip_user(user, feedback.endpoint(), key, namespace=name)
        for user, name in enumerate(namespaces[1:])
    ]
    rig.top.msg_connect(feedback, "uplink", gateway, "uplink")
    for user in users:
        rig.top.msg_connect(gateway, "payload", user, "payload")
    rig.offered, rig.for_the_transmitter = rig.hear(gateway, "payload"), rig.hear(feedback, "out")
    rig.top.start()
    return gateway, users


@pytest.mark.parametrize("version", [0, 1])
def test_packets_go_down_and_back_and_nothing_is_left(rig, namespaces, cell, version):
    gateway, users = cell
    address = users[1].addresses[version]
    with (
        socket_in(namespaces[0], gateway.addresses[version]) as station,
        socket_in(namespaces[2], address, 9) as user,
    ):
        option = [(socket.IPPROTO_IP, socket.IP_TOS), (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)]
        station.setsockopt(*option[version], 0xBA)  # voice, with ECN
        station.sendto(b"down", (address, 9))
        data, sender = user.recvfrom(99)
        wait_until(lambda: user.sendto(data, sender) and gateway.counts["delivered"])
        assert station.recv(99) == b"down"
    keys, _ = messages.read_pdu(rig.offered[0])
    assert (keys["user"], keys["priority"], keys["codel"], keys["lifetime"]) == (1, 6, True, 1.0)
    assert "codel_mark" in keys and not users[0].counts["delivered"]
    assert not len(rig.for_the_transmitter)
    assert not ip("-netns", namespaces[0], "route", "show", "default")
    rig.stop()
    assert [devices(name) for name in namespaces] == [["lo"]] * 3


def test_bad_packets_are_counted_and_named_and_the_rest_flow(namespaces, cell):
    gateway, (user, _) = cell
    good = udp("10.77.0.2", "10.77.0.1")
    bad = {
        "cut_short": (good[:25], "cut short"),
        "too_large": (udp("10.77.0.2", "10.77.0.1", bytes(1500)), "too large"),
        "unknown_version": (bytes(30), "version 0"),
        "wrong_source": (udp("10.77.0.3", "10.77.0.1"), "user 0 sent a packet from 10.77.0.3"),
    }
    with socket_in(namespaces[0], "10.77.0.1", 9) as station:
        for counter, (packet, words) in bad.items():
            gateway.handle("uplink", pmt.deserialize_str(write_uplink(0, [packet, good])))
            assert gateway.counts[counter] == 1 and words in gateway.last_error
            assert station.recv(99) == b"hello"
        station.sendto(b"", ("10.77.0.4", 9))
        wait_until(lambda: "to 10.77.0.4 is for no known user" in gateway.last_error)
    gateway.handle("uplink", pmt.deserialize_str(write_uplink(2, [udp("10.77.0.4", "10.77.0.1")])))
    gateway.handle("uplink", messages.write_payload(0, good))
    assert (gateway.counts["unknown_user"], gateway.counts["rejected"]) == (2, 1)
    for packet in (good, good[:9], b"test traffic"):
        user.handle("payload", messages.write_payload(0, packet))
    assert [user.counts[key] for key in ("unknown_user", "cut_short", "unknown_version")] == [1] * 3


def test_a_deleted_device_is_made_again(namespaces, cell):
    ip("-netns", namespaces[0], "link", "delete", cell[0].open())
    wait_until(lambda: "10.77.0.1" in ip("-netns", namespaces[0], "address"))
    assert cell[0].counts["rejected"]


def test_two_ends_on_one_host_are_refused(namespaces, cell):
    with pytest.raises(OSError, match="already has an address in 10.77.0.0/16"):
        blocks.ip_user(1, namespace=namespaces[0]).open()


def test_beyond_loopback_it_needs_a_key(rig, namespaces):
    with pytest.raises(ValueError, match="need a key"):
        blocks.ip_user(address="tcp://10.77.0.1:5551")
    with inside(namespaces[0]):
        feedback = blocks.feedback_source("tcp://0.0.0.0:5551")
        rig.top.msg_connect(feedback, "uplink", blocks.ip_gateway(), "uplink")
        rig.top.start()
        rig.top.wait()
    assert "need a key" in feedback.last_error and devices(namespaces[0]) == ["lo"]
