import numpy as np
import pytest

from gr_ceus.mac.queues.codel import INTERVAL, TARGET, CoDel, Managed
from gr_ceus.mac.queues.flows import FlowKey
from gr_ceus.mac.queues.payload_queues import PayloadQueues

BULK, SPARSE = FlowKey(0, 1, True), FlowKey(0, 2, True)


def test_signals_follow_the_control_law_and_a_burst_draws_none():
    codel, times = CoDel(), np.arange(0, 10 * INTERVAL, 1e-4)
    signals = [now for now in times if codel.signals(2 * TARGET, now)]
    gaps = INTERVAL / np.sqrt([1, *range(1, len(signals))])
    assert len(signals) > 25 and np.diff([0, *signals]) == pytest.approx(gaps, abs=2e-4)
    codel = CoDel()
    assert not any(codel.signals(now % (0.9 * INTERVAL), now) for now in times)


@pytest.mark.parametrize("mark", [b"", b"!"])
def test_a_standing_queue_is_thinned_or_marked_and_other_payloads_never(mark):
    queues, left = PayloadQueues(256, 8), []
    for number in range(200):
        queues.put(0, Managed.of(b"m%03d" % number + bytes(996), 0.0, mark), BULK)
        queues.put(0, b"p%03d" % number + bytes(996), FlowKey(0, 1))
    queue = queues[0].queue
    while queue.length:
        queue.now += 0.02
        left += [payload[:4] for taken in queue.take(8000) for payload in taken.payloads]
    queues.refresh()
    managed = [each for each in left if each[:1] != b"p"]
    dropped, marked = queues.totals["codel_dropped"], queues.totals["codel_marked"]
    assert len(left) - len(managed) == 200 == len(managed) + dropped
    assert marked == sum(each[:1] == b"!" for each in managed)
    assert (bool(marked), bool(dropped)) == (bool(mark), not mark)
    assert managed == sorted(managed, key=lambda each: each[1:]) and queue.bytes == 0


def test_a_flood_loses_its_own_oldest_and_costs_no_other_flow_its_room():
    queues = PayloadQueues(16, 8)
    queues.put(0, Managed.of(b"ping", 0.0, b""), SPARSE)
    for number in range(1000):
        queues.put(0, Managed.of(b"%04d" % number, 0.0, b""), BULK)
    for flow in range(64):
        queues.put(0, b"other", FlowKey(0, flow % 4))
    flows = queues[0].queue.flows
    assert list(flows[SPARSE].payloads) == [b"ping"]
    assert list(flows[BULK].payloads) == [b"%04d" % number for number in range(969, 1000)]
