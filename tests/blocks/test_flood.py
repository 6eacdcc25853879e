import pmt
import pytest

from gr_ceus import blocks, messages
from gr_ceus.blocks.runtime.flood import FloodGauge
from gr_ceus.settings import limits
from tests.rigs import post


def verdicts(lengths, seconds_apart):
    gauge = FloodGauge()
    return [gauge.is_flooded(waiting, i * seconds_apart) for i, waiting in enumerate(lengths)]


def test_bursts_that_are_worked_off_are_no_flood_though_the_queue_is_never_seen_empty():
    lengths = []
    for peak in range(9000, 10_000, 50):
        lengths += [3000, 6000, peak, *range(8500, 0, -500)]
    assert not any(verdicts(lengths, 0.05))


def test_a_queue_that_keeps_growing_is_a_flood_until_a_second_after_it_has_emptied():
    flooded = verdicts([*range(3000, 4000, 100), *[0] * 10], 0.125)
    assert flooded == [False] * 5 + [True] * 12 + [False] * 3


@pytest.mark.parametrize("counted", [limits.MAX_WAITING_MESSAGES + 1, 2**64 - 32])
def test_a_queue_that_is_shorter_than_it_was_counted_is_emptied_all_the_same(counted):
    framer = blocks.framer()
    for _ in range(5):
        post(framer, "payload", messages.write_payload(0, b"data"))
    intake = framer.intakes["payload"]
    intake._waiting = lambda: counted if framer.nmsgs(pmt.intern("payload")) else 0
    framer.drain("payload")
    assert framer.counts["accepted"] + framer.counts["dropped"] == 5
