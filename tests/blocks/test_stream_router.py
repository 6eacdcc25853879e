import re

import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import digital, pdu

from gr_ceus import blocks, messages
from gr_ceus.blocks.stream_router import stream_router
from tests.companion import compile_flowgraph, run
from tests.helpers import ROOT, wait_until
from tests.rigs import OpenEnded, free_ports, post, tag


def schedule_of(stream_users):
    """User u goes straight to antenna u."""
    matrix = np.eye(3, dtype=np.complex64)[:, [user % 3 for user in stream_users]]
    sizes = {"n_subcarriers": 1, "n_tx": 3, "n_streams": len(stream_users)}
    return messages.write_pdu(sizes | {"stream_users": np.array(stream_users, np.int32)}, matrix)


def serve(router, *stream_users):
    post(router._switch, "schedule", schedule_of(stream_users))


def symbols(user, count):
    return np.arange(1, count + 1) + 1j * user


def tags_of(sink, key):
    return {t.offset: t.value for t in sink.tags() if pmt.symbol_to_string(t.key) == key}


def padding_of(sink):
    return {offset: pmt.to_long(value) for offset, value in tags_of(sink, "data_len").items()}


def test_nothing_is_read_before_a_schedule_or_from_a_user_who_is_not_served(rig):
    router = stream_router(3, 2, packet_len=10, patience=60)
    rig.play([symbols(0, 30), symbols(1, 25), symbols(2, 30)], router)
    sinks, backlog = rig.record(router, 2), rig.hear(router, "backlog")
    rig.top.start()
    wait_until(lambda: len(backlog) and len(messages.read_backlog(backlog[-1]).queued) == 3)
    assert [router._switch.nitems_read(user) for user in range(3)] == [0, 0, 0]
    serve(router, 2, 0)
    wait_until(lambda: list(messages.read_backlog(backlog[-1]).queued) == [1])
    assert [router._switch.nitems_read(user) for user in range(3)] == [30, 0, 30]
    serve(router, 1)
    rig.top.wait()
    assert sinks[0].data() == [*symbols(2, 30), *symbols(1, 25), *[0] * 5]
    assert sinks[1].data() == [*symbols(0, 30), *[0] * 30]
    for sink in sinks:
        assert list(tags_of(sink, "schedule")) == [0, 30]
        assert list(tags_of(sink, "packet_len")) == list(range(0, 60, 10))
    assert [padding_of(sink) for sink in sinks] == [{50: 5}, {}]


@pytest.mark.parametrize(("packet_len", "vlen"), [(10, 1), (3, 4), (20_000, 1)])
def test_a_user_with_two_streams_fills_them_in_turn_and_its_tags_follow(rig, packet_len, vlen):
    router = stream_router(2, 3, packet_len, vlen=vlen, patience=60)
    size = packet_len * vlen
    first, second = symbols(0, 5 * size), symbols(1, size)
    marks = [tag(3 * packet_len + 1, "own", pmt.PMT_T), tag(1, "packet_len", pmt.from_long(7))]
    rig.play([first, second], router, vlen, marks)
    sinks = rig.record(router, 3, vlen)
    serve(router, 0, 1, 0)
    rig.top.run()
    packets = np.r_[first, np.zeros(size)].reshape(3, 2, size)
    assert sinks[0].data() == list(packets[:, 0].ravel())
    assert sinks[1].data() == [*second, *[0] * 2 * size]
    assert sinks[2].data() == list(packets[:, 1].ravel())
    assert [list(tags_of(sink, "own")) for sink in sinks] == [[], [], [packet_len + 1]]
    assert list(tags_of(sinks[0], "packet_len")) == [0, packet_len, 2 * packet_len]
    assert router.status()["padded"] == 3


def test_a_served_user_without_data_does_not_stall_the_others(rig):
    router, quiet = stream_router(2, 3, 10, "", patience=0.01), OpenEnded(symbols(1, 4)[:, None])
    rig.play([symbols(0, 50_000)], router)
    rig.top.connect(quiet, (router, 1))
    sinks = rig.record(router, 3)
    serve(router, 1, 0, 9)
    rig.top.start()
    wait_until(lambda: [np.count_nonzero(sink.data()) for sink in sinks] == [4, 50_000, 0])
    rig.stop()
    assert 4 in padding_of(sinks[0]).values() and not tags_of(sinks[0], "packet_len")


def test_a_bad_schedule_leaves_the_last_good_one(rig):
    router = stream_router(1, 1, 10)
    rig.play([symbols(0, 20)], router)
    (sink,) = rig.record(router, 1)
    serve(router, 0)
    post(router._switch, "schedule", pmt.PMT_NIL)
    serve(router, 0, 0)
    rig.top.run()
    assert sink.data() == list(symbols(0, 20)) and router.counts["rejected"] == 2
    assert "2 streams, but the block has 1 outputs" in router.status()["last_error"]


def test_the_flowgraph_ends_with_a_block_downstream(rig):
    router = stream_router(2, 1, 10)
    for user in range(2):
        rig.top.connect(stock.vector_source_c([1], True), (router, user))
    sink = stock.vector_sink_c()
    rig.top.connect(router, stock.head(8, 100), sink)
    serve(router, 1)
    rig.top.run()
    assert sink.data() == [1] * 100


def test_the_last_schedule_is_served_to_its_end(rig):
    router, schedules = stream_router(2, 1, 10), pdu.pdu_remove(pmt.PMT_T)
    rig.play([symbols(0, 30), symbols(1, 50_000)], router)
    rig.top.msg_connect(schedules, "pdus", router, "schedule")
    (sink,) = rig.record(router, 1)
    rig.top.start()
    post(schedules, "pdus", schedule_of([1]))
    wait_until(lambda: router.counts["schedules"])
    post(schedules, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    rig.top.wait()
    assert sink.data() == list(symbols(1, 50_000))


def test_the_precoder_switches_with_the_router_through_the_stock_allocator(rig):
    """Schedules come at arbitrary moments, and antenna u must carry just the symbols of user u."""
    count, carriers = 240_000, [*range(-12, 0), *range(1, 13)]
    router, precoder = stream_router(3, 2, packet_len=96), blocks.precoder(3, 2, 32)
    rig.play([symbols(user, count) for user in range(3)], router)
    for stream in range(2):
        allocator = digital.ofdm_carrier_allocator_cvc(
            32, [carriers], [[]], [[]], [[0] * 32], "packet_len"
        )
        rig.top.connect((router, stream), allocator, (precoder, stream))
    sinks, turns = rig.record(precoder, 3, 32), np.random.default_rng(0)
    rig.top.start()

    def reschedule():
        serve(router, *turns.permutation(3)[: turns.integers(3)])
        return router._switch.detail().done()

    wait_until(reschedule)
    rig.top.wait()
    assert precoder.counts["schedules"] > 2
    for user, sink in enumerate(sinks):
        sent = np.array(sink.data())
        np.testing.assert_array_equal(sent[sent != 0], symbols(user, count))


def test_in_the_example_each_user_hears_only_its_own_symbols(tmp_path):
    script = compile_flowgraph(ROOT / "examples/own_chain.grc", tmp_path)
    output = run(script, "--port", free_ports(13))
    users = re.findall(r"user \d: (\d+) of 200 packets, leakage (\S+) dB", output)
    assert [int(packets) for packets, _ in users] == [200] * 3
    assert all(float(leakage) < -100 for _, leakage in users)
    assert int(re.search(r"(\d+) packets carried two users", output)[1]) >= 100
