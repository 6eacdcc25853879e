import time

import numpy as np
import pmt
import pytest

import gr_ceus
from gr_ceus import blocks, messages
from gr_ceus.mac.queues.backlog import Demand, Load
from gr_ceus.settings import limits
from tests.helpers import rayleigh, wait_until
from tests.rigs import pdu, post, run_alone

H = rayleigh(10, 2, 4).astype(np.complex64)


class Scheduler:
    def __init__(self, rig, before_start=(), **settings):
        self.block = blocks.scheduler(n_tx=4, **settings)
        self.schedules, self.status = (
            rig.hear(self.block, "schedule"),
            rig.hear(self.block, "status"),
        )
        for port, message in before_start:
            post(self.block, port, message)
        rig.top.start()

    def report(self, channels, users=None, **metadata):
        for user, h in zip(users or range(len(channels)), channels, strict=True):
            post(self.block, "csi", messages.write_estimate(user, h, **metadata))

    def trigger(self):
        count = len(self.schedules)
        post(self.block, "trigger")
        return messages.read_schedule(self.schedules[count])


def test_the_public_contract_with_plain_pmt(rig):
    scheduling, wide = Scheduler(rig), rayleigh(5, 3, 2, 4)
    for k, h in enumerate(wide):
        data = pmt.init_c64vector(h.size, (2 * h).ravel().tolist())
        metadata = {
            "user": 10.0 * k,
            "n_rx": 2.0,
            "n_tx": 4,
            "n_subcarriers": 3,
            "noise_var": 4,
            "lab": {"a": [1, "b"]},
        }
        post(scheduling.block, "csi", pdu(data, **metadata))
    post(scheduling.block, "trigger", pmt.intern("anything"))
    metadata, data = pmt.to_python(scheduling.schedules[0])
    plan = gr_ceus.schedule(wide, 100.0)
    assert pmt.is_pdu(scheduling.schedules[0])
    assert (metadata["users"].dtype, metadata["stream_users"].dtype, data.dtype) == (
        np.int32,
        np.int32,
        np.complex64,
    )
    assert list(metadata["users"]) == list(10 * plan.users)
    assert list(metadata["stream_users"]) == list(10 * plan.stream_users)
    assert [metadata[key] for key in ("schedule_id", "n_subcarriers", "n_tx", "n_streams")] == [
        0,
        *plan.precoder.shape,
    ]
    assert metadata["sum_rate"] == pytest.approx(plan.sum_rate)
    np.testing.assert_allclose(metadata["stream_rates"], plan.stream_rates)
    np.testing.assert_allclose(data, plan.precoder.ravel(), atol=1e-5)


def test_users_join_are_renewed_and_leave(rig):
    scheduling = Scheduler(rig)
    assert scheduling.trigger().precoder.shape == (1, 4, 0)
    scheduling.report(H[::-1])
    scheduling.report(H)
    chosen = list(scheduling.trigger().users)
    assert chosen == list(gr_ceus.select_users(H, 100.0))
    post(scheduling.block, "control", pmt.to_pmt({"leave": int(chosen[0])}))
    assert chosen[0] not in scheduling.trigger().users
    scheduling.report([100 * H[0, :1]], [77])
    assert scheduling.trigger().users[0] == 77


def test_estimates_expire(rig):
    scheduling = Scheduler(rig, max_age=1e-3)
    scheduling.report(H)
    wait_until(lambda: not len(scheduling.trigger().users))
    assert scheduling.status.status_when("expired", 10)["users"] == 0


def test_a_period_schedules_by_itself_once_it_is_set(rig):
    scheduling = Scheduler(rig)
    scheduling.report(H)
    started = time.monotonic()
    scheduling.block.configure(mode="period", period=0.02)
    assert messages.read_schedule(scheduling.schedules[4]).schedule_id == 4
    assert len(scheduling.schedules) <= (time.monotonic() - started) / 0.02


def test_a_round_ends_when_complete_or_overdue(rig):
    scheduling = Scheduler(rig, mode="round", round_size=10, round_timeout=1000)
    scheduling.report(H[:9], frame=1)
    scheduling.report(H, frame=2)
    assert messages.read_schedule(scheduling.schedules[0]).frame == 2
    scheduling.report(H, frame=2)  # a sounding is answered once
    scheduling.block.set_round_timeout(0.01)
    scheduling.report(H[:1], frame=3)
    overdue = messages.read_schedule(scheduling.schedules[1])
    assert (overdue.frame, list(overdue.users)) == (3, [0])


def test_settings_change_while_running_and_bad_ones_do_not(rig):
    scheduling = Scheduler(rig)
    scheduling.report(H)
    scheduling.block.set_algorithm("streams")
    post(scheduling.block, "control", pmt.cons(pmt.intern("power"), pmt.from_long(10)))
    scheduling.block.set_scheme("best")
    post(scheduling.block, "control", pmt.to_pmt({"max_users": 1, "colour": 2}))
    assert scheduling.trigger().sum_rate == pytest.approx(
        gr_ceus.schedule(H, 10.0, "streams").sum_rate
    )
    assert "colour" in scheduling.status.status_when("rejected", 2)["last_error"]


def test_a_failing_rule_falls_back(rig):
    scheduling = Scheduler(rig, algorithm=lambda problem: 1 / 0)
    scheduling.report(H)
    assert list(scheduling.trigger().users) == list(gr_ceus.select_users(H, 100.0))
    assert "division by zero" in scheduling.status.status_when("fallbacks", 1)["last_error"]


def test_fairness_weights_and_empty_queues(rig):
    scheduling = Scheduler(rig, fairness="proportional", weights={3: 0})
    scheduling.report(H * np.logspace(0, -1.5, 10)[:, None, None])
    served = {user for _ in range(30) for user in scheduling.trigger().stream_users}
    assert served == set(range(10)) - {3}
    scheduling.block.set_skip_empty(True)
    post(scheduling.block, "backlog", messages.write_backlog(messages.Backlog({7: 2}, {1: 5}, 8)))
    assert list(scheduling.trigger().users) == [7]


def test_bad_estimates_are_counted_and_change_nothing(rig):
    scheduling = Scheduler(rig)
    scheduling.report(H, time=10.0)
    before = scheduling.trigger()
    user, h = int(before.users[0]), 100 * H[0]
    good = {"user": user, "n_rx": 2, "n_tx": 4}
    bad = [
        (pmt.intern("hello"), "expected a PDU"),
        (pmt.to_pmt(good), "expected a PDU"),
        (pmt.cons(pmt.from_long(1), pmt.init_c32vector(0, [])), "expected a PDU"),
        (pdu(pmt.init_f32vector(8, [1] * 8), **good), "c32vector"),
        (pdu(h, n_rx=2, n_tx=4), "no 'user'"),
        (pdu(h, **good | {"user": 1.5}), "whole number"),
        (pdu(h, **good | {"user": -1}), "'user' must be from 0"),
        (pdu(h, **good | {"user": "me"}), "whole number"),
        (pdu(h[:, :3], **good), "6 values"),
        (pdu(h * np.nan, **good), "NaN"),
        (pdu(h, **good, noise_var=-1.0), "'noise_var' must be positive"),
        (pdu(h, **good, noise_var=1e-300), "above its noise"),
        (pdu(h, **good, time=float("nan")), "'time'"),
        (pdu(h, **good, time=9.0), "older than the one held"),
        (pdu(h[:, :3], **good | {"n_tx": 3}), "n_tx = 3"),
        (pdu(h[:1], **good | {"n_rx": 1}), "changed n_rx from 2 to 1"),
        (pdu([h, h], **good, n_subcarriers=2), "n_subcarriers = 2"),
        (pdu(h, **good | {"n_rx": 2**30}), "from 1 to 32"),
    ]
    for count, (message, cause) in enumerate(bad, 1):
        post(scheduling.block, "csi", message)
        assert cause in scheduling.status.status_when("rejected", count)["last_error"]
    np.testing.assert_array_equal(scheduling.trigger().precoder, before.precoder)


def test_under_overload_the_newest_estimates_count(rig):
    old = [("csi", messages.write_estimate(user, h)) for user, h in enumerate(H[::-1])]
    new = [("csi", messages.write_estimate(user, h)) for user, h in enumerate(H)]
    scheduling = Scheduler(rig, [("trigger", pmt.PMT_T), *old * 5000, *new])
    assert list(messages.read_schedule(scheduling.schedules[0]).users) == list(
        gr_ceus.select_users(H, 100.0)
    )
    status = scheduling.status.status_when("schedules", 1)
    assert status["shed"] > 0 and status["shed"] + status["estimates"] == 50_010


def test_many_estimates_leave_memory_flat():
    (taken, growth), _ = run_alone("many_estimates")
    assert taken == 400_000 and growth < 1.6e6  # five bytes for each, after the first 100,000


def test_limits_hold_under_a_memory_cap_and_the_log_is_not_flooded():
    (status, wide), log = run_alone("past_the_limits")
    assert (status["users"], status["rejected"]) == (limits.MAX_USERS, 1003)
    assert (wide["users"], wide["rejected"]) == (16, 2) and "channel values in all" in wide[
        "last_error"
    ]
    assert "the limit is 16,384 users" in log and len(log.splitlines()) < 100


def test_a_backlog_makes_it_weigh_the_queues(rig):
    best = gr_ceus.schedule(H, 100.0).users.tolist()
    demands = {user: Demand(800.0) if user in best else Demand() for user in range(10)}
    backlog = messages.Backlog(dict.fromkeys(demands, 1), {}, 256, load=Load(demands, 20_000))
    scheduling = Scheduler(rig, [("backlog", messages.write_backlog(backlog))])
    wait_until(lambda: scheduling.block.mac.load)
    scheduling.report(H)
    assert not set(scheduling.trigger().users) & set(best)
