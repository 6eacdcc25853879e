"""Nothing is lost in silence, from the first frame on."""

import numpy as np
import pytest

from gr_ceus.mac.arq.reports import Report
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.transmitter import Transmitter
from tests.mac.faults import Link, never
from tests.mac.test_arq import both, chance

SHORT_FRAMES = {"n_tx": 2, "data_symbols": 32, "data_frames": 2}


def distinct(count, rng, first=0):
    sizes = rng.choice([4, 40, 300, 2000], count, p=[0.3, 0.4, 0.25, 0.05])
    return [(first + i).to_bytes(int(size), "big") for i, size in enumerate(sizes)]


def held(arq):
    return {*arq.queue, *arq._kept.values()}


@pytest.mark.parametrize("seed", range(24))
def test_offered_is_delivered_and_given_up_and_dropped_and_queued(seed):
    """At every step, over loss, delay, reordering and restarts of either end."""
    rng = np.random.default_rng(seed)
    settings = {"queue_length": 40, "skip_empty": seed % 4 < 2, "lead_time": 0.002, "timeout": 0.02}
    link = Link(2, bool(seed % 2), seed % 3, demo=SHORT_FRAMES, **settings)
    for place, fault in enumerate(["block_fails", "deaf", "report_lost", "csi_lost"]):
        setattr(link, fault, chance(rng.choice([0, 0.2, 0.6]), [seed, place]))
    spread = rng.choice([0, 0.003, 0.02])
    link.jitter = lambda: rng.uniform(0, spread)
    accepted, in_doubt = [set(), set()], [0, 0]

    def is_accounted_for():
        for user in (0, 1):
            arq, got = link.framer.queues[user], set(link.got[user])
            missing = len(accepted[user] - got - held(arq))
            assert missing <= arq.given_up <= missing + in_doubt[user] and not arq.unconfirmed

    for turn in range(6):
        for user in (0, 1):
            for payload in distinct(30, rng, 30 * turn):
                dropped = link.status()["dropped"]
                link.send(user, [payload])
                accepted[user] |= {payload} if link.status()["dropped"] == dropped else set()
        link.run(0.02, until=is_accounted_for)
        if seed % 5 == 0 and turn in (0, 3):
            # What the old receiver delivered and never acknowledged may be given up as well.
            in_doubt[0] += len(held(link.framer.queues[0]) & set(link.got[0]))
            link.restart_user(0)
        if seed % 7 == 0 and turn == 2:
            link.restart_station()
            accepted, in_doubt = [set(), set()], [0, 0]
    link.block_fails = link.deaf = link.report_lost = link.csi_lost = never
    link.settle(1.0)
    is_accounted_for()
    assert all(arq.is_settled for arq in link.framer.queues)
    assert link.status()["accepted"] + link.status()["dropped"] == 360
    for user in (0, 1) if seed % 5 and seed % 7 else ():
        numbers = [int.from_bytes(payload, "big") for payload in link.got[user]]
        assert numbers == sorted(set(numbers))


@both
@pytest.mark.parametrize("skip_empty", [False, True])
@pytest.mark.parametrize("n_users, n_frames, count", [(1, 12, 3), (2, 14, 100), (2, 150, 100)])
def test_a_dropout_before_the_first_acknowledgement(
    pipelined, skip_empty, n_users, n_frames, count
):
    link = Link(n_users, pipelined, demo=SHORT_FRAMES, lead_time=0.002, skip_empty=skip_empty)
    link.deaf = lambda user, frame: user == 0 and 1 <= frame < n_frames
    link.send(0, sent := distinct(count, np.random.default_rng(0)))
    assert link.settle(2.0).got[0] == sent and not link.framer.queues[0].given_up


@both
@pytest.mark.parametrize("skip_empty", [False, True])
def test_a_few_payloads_are_not_kept_for_long_where_nobody_acknowledges(pipelined, skip_empty):
    link = Link(1, pipelined, demo=SHORT_FRAMES, lead_time=0.002, skip_empty=skip_empty)
    link.report_lost = lambda user, frame: True
    link.send(0, sent := [b"one", b"two"])
    arq = link.settle(0.4).framer.queues[0]
    assert link.got[0] == sent and (arq.held_bytes, arq.repeated, arq.unconfirmed) == (0, 0, 2)


def test_a_user_whose_acknowledgements_cease_is_not_waited_for_for_good():
    link = Link(1, retries=1, demo=SHORT_FRAMES, lead_time=0.002)
    link.report_lost = lambda user, frame: frame > 10
    link.block_fails = lambda user, frame: 11 < frame < 40
    link.send(0, sent := distinct(200, np.random.default_rng(0)))
    arq = link.settle(1.5).framer.queues[0]
    assert arq.is_settled and arq.given_up >= 200 - len(link.got[0]) > 0
    assert link.run(0.02).got[0][-1] == sent[-1]


@pytest.mark.parametrize("sinr_db", [1e308, -1e308, 1e4, np.nan])
def test_an_absurd_sinr_is_refused_and_changes_nothing(sinr_db):
    link = Link(1).run(0.05)
    report = Report(0, link.pacer.next_frame - 1, np.array([0]), np.array([sinr_db]), False)
    with pytest.raises(ValueError, match="reports an SINR"):
        link.station.hear(report, link.stepper.now)
    link.send(0, [b"hello"])
    assert link.settle(0.05).got[0] == [b"hello"]


@pytest.mark.parametrize("compact", [False, True])
def test_a_user_with_a_flat_report_is_served_and_costs_the_others_no_subcarriers(compact):
    link = Link(3, demo={"taps": 4, "subbands": 0, "compact": compact, "fairness": "proportional"})
    link.restart_user(0, n_subbands=1, compact=False)
    for user in range(3):
        link.send(user, [bytes(500)] * 20)
    link.settle(0.5)
    schedules = [x.slots[0].schedule for x in link.bursts if x.slots[0].schedule]
    assert {len(each.precoder) for each in schedules if set(each.users) - {0}} == {52}
    assert [len(link.got[user]) for user in range(3)] == [20] * 3


def test_a_report_that_fits_no_frame_is_refused():
    with pytest.raises(ValueError, match="user 3's 104 subcarriers do not fit fft_len = 64"):
        Transmitter(n_tx=2).hear(Estimate(3, np.ones((104, 1, 2))), 0.0)
