"""The order in which one user's payloads leave, and the room that users have."""

import numpy as np
import pytest

from gr_ceus.mac.queues.flows import FlowKey, UserQueue
from gr_ceus.mac.queues.payload_queues import PayloadQueues
from gr_ceus.settings import limits
from tests.mac.faults import Link


def taken(queue, room):
    return [payload for each in queue.take(room) for payload in each.payloads]


def test_a_higher_priority_goes_first():
    queue = UserQueue()
    for priority in (0, 7, 3, 7):
        queue.put([bytes([priority])], FlowKey(priority))
    assert taken(queue, 999) == [b"\7", b"\7", b"\3", b"\0"] and not queue


def test_flows_share_bytes_and_a_sparse_one_goes_first():
    queue = UserQueue()
    for _ in range(500):
        queue.put([bytes(1400)], FlowKey(flow=1))
        queue.put([bytes(300)], FlowKey(flow=-2))
    sizes = [len(payload) for payload in taken(queue, 100_000)]
    assert 1400 * sizes.count(1400) == pytest.approx(300 * sizes.count(300), rel=0.06)
    queue.put([b"ping"], FlowKey(flow=3))
    assert taken(queue, 1) == [b"ping"]


def test_a_full_flow_leaves_room_for_another():
    queues = PayloadQueues(4, retries=8)
    for _ in range(4):
        queues.put(0, bytes(500))
    with pytest.raises(OverflowError, match="user 0's queue is full at 4"):
        queues.put(0, bytes(500))
    queues.put(0, b"ping", FlowKey(6))
    assert queues.backlog() == {0: 5}


def test_small_payloads_have_room_beyond_the_length():
    queues = PayloadQueues(4, retries=8, small_bytes=6400)
    room = queues.report().capacity(64)
    for _ in range(room):
        queues.put(0, bytes(64))
    with pytest.raises(OverflowError, match=f"full at {room}"):
        queues.put(0, bytes(64))
    assert room == 100


def test_absent_users_take_no_room_from_one_who_is_there(monkeypatch):
    monkeypatch.setattr(limits, "MAX_QUEUED_BYTES", 100_000)
    queues = PayloadQueues(256, retries=8)
    queues.present = {0}
    with pytest.raises(OverflowError, match="user 1 is not there"):
        for _ in range(256):
            queues.put(1, bytes(1000))
    for _ in range(256):
        queues.put(0, bytes(1000))
    assert queues.backlog()[0] == 256


def test_a_frame_does_not_look_at_absent_users():
    link = Link(1)
    for user in range(1, 20_000):
        link.framer.put(user, b"never")
    link.run(0.1)
    looked_at = []

    class Watched(dict):
        def __getitem__(self, user):
            looked_at.append(user)
            return super().__getitem__(user)

        __iter__ = values = items = None

    link.framer.queues._senders = Watched(link.framer.queues._senders)
    before = link.n_bursts
    link.send(0, [bytes(500)] * 300)
    assert len(link.run(0.2).got[0]) == 300
    assert len(looked_at) < 300 + 50 * (link.n_bursts - before)


def test_a_payload_past_its_lifetime_is_dropped_and_counted():
    link = Link(1).run(0.05)
    link.send(0, [bytes(1000)] * 400)
    link.send(0, [b"stale"], lifetime=0.01)
    link.send(0, [b"fresh"], lifetime=5)
    link.settle(1.0)
    assert link.got[0] == [bytes(1000)] * 400 + [b"fresh"] and not link.lost(0)
    assert link.framer.queues.totals["outlived"] == 1


@pytest.mark.parametrize(
    "keys, cause",
    [({"priority": 8}, "priority"), ({"flow": 0.5}, "flow"), ({"lifetime": -1}, "lifetime")],
)
def test_a_bad_key_is_named(keys, cause):
    link = Link(1)
    with pytest.raises(ValueError, match=cause):
        link.send(0, [b"x"], **keys)
    assert not link.framer.queues.backlog()


@pytest.mark.parametrize("seed", range(6))
def test_each_flow_arrives_once_and_in_order_through_errors(seed):
    rng = np.random.default_rng(seed)
    link = Link(3, bool(seed % 3), retries=100, unbeamed=bool(seed % 2))
    link.block_fails = link.report_lost = lambda user, frame: rng.random() < 0.15
    flows, sent = [(0, 0), (0, 1), (0, 2**40), (5, 0)], [[], [], []]
    for serial in range(300):
        user, kind = int(rng.integers(3)), int(rng.integers(4))
        size = rng.choice([20, 200, 6000]) if user else 50
        sent[user].append(bytes([kind]) + serial.to_bytes(2, "big") + bytes(int(size)))
        link.send(user, sent[user][-1:], priority=flows[kind][0], flow=flows[kind][1])
        link.run(0.004 * (serial % 8 == 0))
    link.settle(3.0)
    for user in range(3):
        assert sorted(link.got[user], key=lambda x: x[0]) == sorted(sent[user], key=lambda x: x[0])
        assert not link.lost(user)
