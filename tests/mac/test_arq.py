import zlib

import numpy as np
import pytest

from gr_ceus.mac.arq.receiver import ArqReceiver
from gr_ceus.mac.arq.sender import ArqSender
from gr_ceus.mac.queues.payload_queues import PayloadQueues
from tests.mac.faults import FRAME, Link

both = pytest.mark.parametrize("pipelined", [False, True], ids=["rounds", "pipelined"])


def payloads(count, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(size) for size in rng.choice([0, 1, 40, 500, 1500, 16_384], count)]


def chance(probability, seed):
    rng = np.random.default_rng(seed)
    return lambda user, frame: rng.random() < probability


@both
@pytest.mark.parametrize("seed", range(3))
def test_all_arrives_once_and_in_order_through_errors_lost_reports_and_fades(pipelined, seed):
    link, sent = Link(pipelined=pipelined), [payloads(100, seed + user) for user in (0, 1)]
    link.block_fails, link.report_lost = chance(0.1, seed), chance(0.3, seed + 1)
    link.deaf = lambda user, frame: 20 <= frame < 32 or (user == 1 and 50 <= frame < 90)
    for user in (0, 1):
        link.send(user, sent[user])
    link.settle(3.0)
    for user in (0, 1):
        arq = link.framer.queues[user]
        assert link.got[user] == sent[user]
        assert arq.is_settled and arq.repeated and not (arq.given_up or arq.held_bytes)
        assert link.lost(user) == 0


@both
@pytest.mark.parametrize("retries", [0, 1])
def test_both_ends_count_what_is_given_up(pipelined, retries):
    link, sent = Link(1, pipelined, retries), [i.to_bytes(400, "big") for i in range(500)]
    link.block_fails = chance(0.3, 0)
    link.send(0, sent)
    link.settle(2.0)
    got, given_up = link.got[0], link.framer.queues[0].given_up
    assert got == sorted(set(got)) and set(got) <= set(sent)
    assert link.lost(0) == given_up == 500 - len(got) > 10


@both
def test_a_restarted_receiver_gets_the_rest_and_counts_no_loss(pipelined):
    link, sent = Link(1, pipelined), [i.to_bytes(700, "big") for i in range(600)]
    link.block_fails = chance(0.1, 0)
    link.send(0, sent)
    link.run(0.15)
    before = len(link.got[0])
    link.restart_user(0)
    link.settle(1.5)
    after = link.got[0][before:]
    assert 0 < before < 600 and len(after) >= 600 - before and after == sent[-len(after) :]
    assert link.lost(0) == 0


@both
def test_without_reports_all_is_sent_once_and_nothing_is_kept(pipelined):
    link, sent = Link(1, pipelined), [i.to_bytes(400, "big") for i in range(500)]
    link.report_lost = lambda user, frame: True
    link.block_fails = lambda user, frame: frame in (12, 40)
    link.send(0, sent)
    link.settle(1.0)
    arq = link.framer.queues[0]
    assert (arq.sent, arq.repeated, arq.held_bytes) == (500, 0, 0)
    assert link.got[0][-1] == sent[-1] and 0 < link.lost(0) == 500 - len(link.got[0]) < 50


def test_a_user_who_has_left_makes_the_sender_keep_no_more():
    link = Link()
    link.deaf = lambda user, frame: user == 1 and frame > 20
    link.send(1, [bytes(500)] * 5000)
    sent = link.run(0.3).framer.queues[1].sent
    assert link.run(0.5).framer.queues[1].sent == sent < 500


@pytest.mark.parametrize("phase", np.linspace(0, FRAME, 4, endpoint=False))
def test_a_lone_payload_arrives_within_the_lead_time_and_three_frames(phase):
    link = Link(4).run(0.1 + phase)
    offered = link.stepper.now
    link.send(3, [b"hello"])
    assert link.run(0.1).got[3] == [b"hello"]
    assert link.arrivals[0] - offered < 0.01 + 3 * FRAME


def read(receiver, block):
    """What one block releases, or None if it is damaged."""
    released, (damaged,) = receiver.read(np.frombuffer(block, np.uint8)[None].copy())
    return None if damaged else released


@pytest.mark.parametrize("size", [12, 17, 50, 1056])
def test_a_block_ends_in_zlibs_crc_seeded_with_the_user(size):
    arq = ArqSender(5, 8)
    arq.queue.put([np.random.default_rng(size).bytes(3000)])
    blocks = arq.fill(0, size, keep=True, n_blocks=2).blocks
    for block in (blocks[:size], blocks[size:]):
        assert block[-4:] == zlib.crc32(block[:-4], 6).to_bytes(4, "big")


def test_a_sound_block_with_nonsense_inside_is_read_within_its_bounds():
    rng = np.random.default_rng(0)
    for _ in range(3000):
        data = bytes(4) + bytes(rng.choice([0, 0, 1, 9, 128, 255], 40).tolist())
        released = read(ArqReceiver(0), data + zlib.crc32(data, 1).to_bytes(4, "big"))
        assert sum(len(payload) for _, payload in released) <= 36


def test_payloads_span_blocks_and_a_lost_piece_is_counted():
    queues, arq = PayloadQueues(3, retries=8), ArqReceiver(0)
    sent = [bytes([i]) * 100 for i in range(3)]
    for payload in sent:
        queues.put(0, payload)
    with pytest.raises(OverflowError, match="full at 3"):
        queues.put(0, b"")
    blocks = [queues[0].fill(0, 50, keep=False)[0] for _ in range(11)]
    del blocks[4]
    got = [each for block in blocks for each in read(arq, block)]
    assert got == [(0, sent[0]), (2, sent[2])]
    assert (arq.lost, queues.sent[0], queues.backlog()) == (1, 3, {})


def test_numbers_wrap_without_a_loss():
    arq, receiver, got = ArqSender(0, 8), ArqReceiver(0), []
    arq.next_number = 2**32 - 50
    for i in range(100):
        arq.queue.put([bytes([i]) * 30])
    while arq.queued:
        got += read(receiver, arq.fill(0, 100, keep=False)[0])
    assert [payload[0] for _, payload in got] == list(range(100)) and not receiver.lost


def test_damaged_or_foreign_blocks_never_yield_a_payload():
    arq, sent, rng = ArqSender(1, 0), [b"first", b"", b"x" * 40], np.random.default_rng(0)
    for payload in sent:
        arq.queue.put([payload])
    block = arq.fill(0, 200, keep=False).blocks
    assert read(ArqReceiver(1), block) == list(enumerate(sent))
    assert read(ArqReceiver(2), block) is None
    for _ in range(3000):
        changed = bytearray(block)
        changed[rng.integers(200)] ^= rng.integers(1, 256)
        assert read(ArqReceiver(1), bytes(changed[: rng.choice([200, rng.integers(200)])])) is None


def test_a_payload_begun_before_the_first_report_is_not_waited_for_in_vain():
    link, sent = Link(1), [bytes([i]) * 16_000 for i in range(40)]
    link.report_lost = lambda user, frame: frame < 40
    link.block_fails = lambda user, frame: frame in range(38, 46)
    link.send(0, sent)
    assert link.settle(1.5).got[0][-1] == sent[-1] and link.framer.queues[0].is_settled
