import numpy as np
import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from gr_ceus import blocks, messages
from gr_ceus.settings import limits
from tests.helpers import wait_until
from tests.rigs import pdu, post


class Tap(gr.sync_block):
    """A byte source that gives what it is handed, and never ends."""

    def __init__(self):
        gr.sync_block.__init__(self, "tap", None, [np.uint8])
        self.set_blkd_input_timer_value(1)
        self.pieces = []

    def work(self, input_items, output_items):
        piece = self.pieces.pop(0) if self.pieces else b""
        output_items[0][: len(piece)] = list(piece)
        return len(piece)


def random_bytes(count, seed=0):
    return np.random.default_rng(seed).bytes(count)


def backlog(sent, queue_length, queued=0):
    return messages.write_backlog(messages.Backlog({3: queued}, {3: sent}, queue_length))


def tapped_source(rig, **arguments):
    tap, source = Tap(), blocks.byte_source(3, **arguments)
    rig.top.connect(tap, source)
    rig.held.append(tap)
    return tap, source, rig.hear(source, "payload")


def collect(rig, sink):
    stream = stock.vector_sink_b()
    rig.top.connect(sink, stream)
    return lambda: bytes(stream.data())


@pytest.mark.parametrize("pipelined, queue_length", [(True, 1), (True, 256), (False, 3)])
def test_two_files_share_a_transmitter_and_run_returns(rig, pipelined, queue_length):
    """Both users hear the one antenna."""
    files = [random_bytes(20_001), random_bytes(7, seed=1)]
    station = blocks.transmitter(
        1, 2, queue_length=queue_length, pipelined=pipelined, lead_time=0, timeout=20
    )
    copies, players = [], [stock.vector_source_b(list(file)) for file in files]
    receivers = [blocks.receiver(user, 1, 1) for user in range(2)]
    for user, player in enumerate(players):
        source, sink = blocks.byte_source(user, 1000), blocks.byte_sink(user)
        rig.top.connect(player, source)
        rig.top.connect(station, receivers[user])
        rig.top.msg_connect(source, "payload", station, "payload")
        rig.top.msg_connect(station, "backlog", source, "backlog")
        rig.top.msg_connect(receivers[user], "feedback", station, "feedback")
        for receiver in receivers:
            rig.top.msg_connect(receiver, "payload", sink, "payload")
        copies.append(collect(rig, sink))
    for turn in (1, 2):
        rig.top.run()
        assert [copy() for copy in copies] == [turn * file for file in files]
        for player in players:
            player.rewind()
    assert station.framer.counts["dropped"] == 0


def test_it_offers_one_payload_unasked_and_then_what_has_room(rig, monkeypatch):
    monkeypatch.setattr("gr_ceus.blocks.byte_stream._STALLED", 0.05)
    tap, source, heard = tapped_source(rig, payload_bytes=10)
    tap.pieces.append(data := random_bytes(1000))
    rig.top.start()
    wait_until(lambda: source.last_error)
    assert len(heard) == 1 and "connect the transmitter's" in source.last_error
    post(source, "backlog", pdu([1]))
    steps = [
        (backlog(0, 4), 4),
        (backlog(2, 4), 6),
        (backlog(10, 4, queued=3), 7),  # another source has sent some
        (backlog(0, 5), 12),  # a new framer
    ]
    for message, total in steps:
        post(source, "backlog", message)
        heard[total - 1]
        assert source.counts["offered"] <= total
    wait_until(lambda: "user 3's queue has not moved" in source.last_error)
    assert [messages.read_payload(each) for each in heard.all()] == [
        (3, data[start : start + 10]) for start in range(0, 120, 10)
    ]
    assert source.counts["rejected"] == 1


def test_bytes_that_a_lock_discards_are_reported(rig):
    tap, source, heard = tapped_source(rig, payload_bytes=10)
    tap.pieces.append(bytes(100))
    rig.top.start()
    heard[0]
    rig.top.lock()
    rig.top.unlock()
    post(source, "backlog", backlog(0, 100))
    wait_until(lambda: len(heard) == 10 or "discarded 90 bytes" in str(source.last_error))


def test_a_pause_flushes_a_short_payload(rig):
    tap, source, heard = tapped_source(rig, payload_bytes=4)
    post(source, "backlog", backlog(0, 100))
    rig.top.start()
    tap.pieces.append(b"abcdef")
    heard[1]
    tap.pieces.append(b"g")
    assert [messages.read_payload(heard[i])[1] for i in range(3)] == [b"abcd", b"ef", b"g"]


def test_it_ends_with_its_transmitter(rig):
    source, station = blocks.byte_source(), blocks.framer(1, timeout=1e-3)
    rig.top.connect(stock.vector_source_b([1], True), source)
    rig.top.connect(station, stock.head(8 * 64, 1), stock.null_sink(8 * 64))
    rig.top.msg_connect(station, "backlog", source, "backlog")
    rig.top.run()
    assert "the transmitter has ended before the byte stream" in source.last_error


def test_the_sink_picks_its_user_and_names_gaps(rig):
    sink = blocks.byte_sink(1)
    copy = collect(rig, sink)
    for user, data, number in [(1, b"ab", 0), (0, b"no", 0), (1, b"", 1), (1, b"cd", 5)]:
        post(sink, "payload", messages.write_payload(user, data, number=number))
    rig.top.start()
    wait_until(lambda: copy() == b"abcd")
    assert "3 of user 1's are missing after byte 2" in sink.last_error
    post(sink, "payload", pdu([1j], user=1))
    post(sink, "payload", messages.write_payload(1, b"e", number=0))  # from a new base station
    post(sink, "payload", messages.write_payload(1, b"f"))
    wait_until(lambda: copy() == b"abcdef")
    assert (sink.counts["missing"], sink.counts["rejected"]) == (3, 1)


def test_the_sink_keeps_a_flood_up_to_its_limit(rig, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WAITING_MESSAGES", 10)
    monkeypatch.setattr(limits, "MAX_QUEUED_BYTES", 90)
    sink = blocks.byte_sink()
    copy = collect(rig, sink)
    for byte in range(100):
        post(sink, "payload", messages.write_payload(0, bytes([byte])))
    rig.top.start()
    wait_until(lambda: copy() == bytes(range(90)))
    assert sink.counts["dropped"] == 10 and "read too slowly" in sink.last_error
