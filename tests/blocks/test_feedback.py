import struct

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import gr, pdu, zeromq

from gr_ceus import messages
from gr_ceus.blocks.feedback import feedback_sink, feedback_source
from gr_ceus.settings import limits
from tests.helpers import wait_until
from tests.rigs import Rig, free_ports, post

ANY_PORT = "tcp://127.0.0.1:*"
SAMPLES = [
    messages.write_estimate(3, np.ones((52, 2, 8), np.complex64), 0.1),
    messages.write_payload(1, b"hello"),
    pmt.to_pmt({"nested": {"tuple": (1, 2.5, "three")}}),
    pmt.intern("word"),
    pmt.PMT_NIL,
]


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_ports(1)}"


def add_sink(rig, sink):
    """A block runs only if something is connected to it."""
    rig.top.msg_connect(pdu.pdu_remove(pmt.PMT_T), "pdus", sink, "in")
    rig.held.append(sink)
    return sink


def send_numbers(sink, numbers):
    for number in numbers:
        post(sink, "in", pmt.from_long(number))


def numbers_in(heard):
    return [pmt.to_long(message) for message in heard.all()]


@pytest.mark.parametrize("source_binds", [True, False])
@pytest.mark.parametrize("stock_end", ["sink", "source", None])
def test_messages_pass_unchanged_to_and_from_the_stock_blocks(
    rig, address, stock_end, source_binds
):
    if stock_end == "source":
        source = zeromq.pull_msg_source(address, 10, source_binds)
    else:
        source = feedback_source(address, source_binds)
    if stock_end == "sink":
        sink = zeromq.push_msg_sink(address, 10, not source_binds)
    else:
        sink = feedback_sink(address, not source_binds, max_age=0)
    heard = rig.hear(source, "out")
    add_sink(rig, sink)
    rig.top.start()
    for message in SAMPLES:
        post(sink, "in", message)
    for index, message in enumerate(SAMPLES):
        assert pmt.serialize_str(heard[index]) == pmt.serialize_str(message)


def test_a_base_station_that_comes_back_gets_only_the_newest(rig, address):
    sink = add_sink(rig, feedback_sink(address, queue_length=10, max_age=0))
    status = rig.hear(sink, "status")
    rig.top.start()
    send_numbers(sink, range(1500))
    assert status.status_when("dropped", 1490)["queued"] == 10
    station = Rig(gr.top_block())
    heard = station.hear(feedback_source(address), "out")
    station.top.start()
    wait_until(lambda: len(heard) == 10)
    station.stop()
    assert numbers_in(heard) == list(range(1490, 1500)) and sink.counts["sent"] == 10


def test_old_messages_expire(rig, address, sockets):
    sink = add_sink(rig, feedback_sink(address, max_age=0.05))
    status = rig.hear(sink, "status")
    rig.top.start()
    send_numbers(sink, range(5))
    assert status.status_when("dropped", 5)["queued"] == 0
    peer = sockets.socket(zmq.PULL)
    peer.bind(address)
    wait_until(lambda: send_numbers(sink, [99]) or peer.poll(0))
    assert pmt.to_long(pmt.deserialize_str(peer.recv())) == 99


def test_a_peer_that_stops_reading_blocks_neither_the_sink_nor_its_stop(rig, sockets):
    peer = sockets.socket(zmq.PULL)
    peer.setsockopt(zmq.RCVHWM, 1)
    peer.bind(ANY_PORT)
    sink = add_sink(rig, feedback_sink(peer.last_endpoint.decode(), queue_length=5, max_age=0))
    rig.top.start()
    post(sink, "in")
    wait_until(lambda: peer.poll(0))
    large = messages.write_payload(0, bytes(100_000))
    for _ in range(599):
        post(sink, "in", large)
    wait_until(lambda: sum(map(sink.status().get, ["sent", "dropped", "queued"])) == 600)
    rig.stop()
    assert sink.counts["dropped"] > 0


def test_the_last_messages_leave_when_the_flowgraph_stops(rig, sockets):
    peer = sockets.socket(zmq.PULL)
    peer.bind(ANY_PORT)
    sink = add_sink(rig, feedback_sink(peer.last_endpoint.decode(), max_age=0))
    send_numbers(sink, range(3))
    rig.top.start()
    wait_until(lambda: sink.status()["queued"] + sink.counts["sent"] == 3)
    rig.stop()
    assert [pmt.to_long(pmt.deserialize_str(peer.recv())) for _ in range(3)] == [0, 1, 2]


def test_both_ends_survive_locks_and_restarts_on_the_port_that_was_chosen(rig, sockets):
    source = feedback_source(ANY_PORT)
    chosen, heard = source.endpoint(), rig.hear(source, "out")
    sink = add_sink(rig, feedback_sink(chosen, max_age=0))
    rig.top.start()
    for turn in range(6):
        send_numbers(sink, [turn])
        assert pmt.to_long(heard[turn]) == turn and source.endpoint() == chosen
        if turn % 2:
            rig.top.lock()
            rig.top.unlock()
        else:
            rig.stop()
            rig.top.start()
    rig.stop()
    sockets.socket(zmq.PULL).bind(chosen)


def test_malformed_messages_are_counted_and_never_deserialized(rig, sockets):
    source, peer = feedback_source(ANY_PORT), sockets.socket(zmq.PUSH)
    heard = rig.hear(source, "out")
    peer.connect(source.endpoint())
    rig.top.start()
    good = pmt.serialize_str(SAMPLES[0])
    overlong_vector = b"\x0a\x00" + struct.pack(">I", 2**28) + b"\x01\x00"
    endless_dictionary = pmt.serialize_str(pmt.to_pmt({"k": True}))[:-1] * 30_000 + b"\x06"
    bad = [b"", b"text", good[:-1], bytes(64), overlong_vector, endless_dictionary, b"\x07" * 1000]
    for data in [*bad, good]:
        peer.send(data)
    assert pmt.serialize_str(heard[0]) == good
    assert (source.counts["rejected"], source.counts["received"]) == (len(bad), 1)


@pytest.mark.parametrize("source_binds", [True, False])
def test_a_peer_of_the_wrong_kind_is_named_and_can_be_replaced(rig, address, source_binds):
    source, peer = feedback_source(address, source_binds), zmq.Context().socket(zmq.PUB)
    status = rig.hear(source, "status")
    rig.top.start()
    (peer.connect if source_binds else peer.bind)(address)
    assert "PUSH socket" in wait_until(lambda: len(status) and source.last_error)
    peer.context.destroy(linger=0)
    with zmq.Context() as context, context.socket(zmq.PUSH) as peer:
        peer.setsockopt(zmq.LINGER, 0)
        peer.setsockopt(zmq.SNDTIMEO, 60_000)
        (peer.connect if source_binds else peer.bind)(address)
        wait_until(lambda: peer.send(pmt.serialize_str(pmt.PMT_T)) or source.counts["received"])


def test_an_oversized_message_does_not_end_the_connection_for_good(rig, sockets, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SOCKET_BYTES", 1000)
    peer = sockets.socket(zmq.PUSH)
    peer.bind(ANY_PORT)
    source = feedback_source(peer.last_endpoint.decode(), bind=False)
    heard = rig.hear(source, "out")
    rig.top.start()
    peer.send(pmt.serialize_str(SAMPLES[0]))
    wait_until(lambda: source.counts["hangups"])
    wait_until(lambda: peer.send(pmt.serialize_str(pmt.from_long(7))) or len(heard))
    assert numbers_in(heard)[0] == 7


def test_a_port_that_is_taken_is_reported_and_tried_again(rig, address):
    squatter = zmq.Context().socket(zmq.PULL)
    squatter.bind(address)
    source = feedback_source(address)
    with pytest.raises(OSError, match=f"cannot bind {address}: Address already in use"):
        source.endpoint()
    heard, status = rig.hear(source, "out"), rig.hear(source, "status")
    rig.top.start()
    assert "already in use" in messages.read_dict(status[0])["last_error"]
    squatter.context.destroy(linger=0)
    with zmq.Context() as context, context.socket(zmq.PUSH) as peer:
        peer.connect(address)
        peer.send(pmt.serialize_str(pmt.from_long(7)))
        assert pmt.to_long(heard[0]) == 7


@pytest.mark.parametrize("block", [feedback_sink, feedback_source])
def test_a_bad_address_is_named(block):
    with pytest.raises(ValueError, match="address must be like tcp://"):
        block("127.0.0.1:5551")
    with pytest.raises(OSError, match="tcp://127.0.0.1: Invalid argument"):
        block("tcp://127.0.0.1").endpoint()


def test_work_is_bounded_by_what_is_parsed_and_a_payloads_bytes_are_not_judged(rig, sockets):
    source = feedback_source("tcp://127.0.0.1:*")
    heard, push = rig.hear(source, "out"), sockets.socket(zmq.PUSH)
    push.connect(source.endpoint())
    rig.top.start()
    vector = b"\x08" + (60_000).to_bytes(4, "big") + b"\x06" * 60_000
    pairs = b"\x06"
    for _ in range(20):
        pairs = b"\x07" + pairs + pairs
    for count, nested in enumerate([b"\x08\0\0\0\x20" + vector * 32, pairs], 1):
        push.send(nested)
        wait_until(lambda count=count: source.counts["rejected"] == count)
        assert "65,536 items in all" in source.last_error
    payload = b"\x07\x07\x02\x09\x07\x02" * 2000
    push.send(pmt.serialize_str(messages.write_payload(0, payload)))
    assert messages.read_payload(heard[0]) == (0, payload)
