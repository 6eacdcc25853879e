import numpy as np
import pytest

from gr_ceus import precode
from gr_ceus.mac.config import FramerConfig, SchedulerConfig
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.scheduler.schedule import Schedule
from gr_ceus.mac.scheduler.scheduler import Scheduler
from gr_ceus.mac.timing.back_to_back import BackToBack
from gr_ceus.phy.grid import FrameFormat
from tests.mac.faults import FRAME, LAYOUT, Link


def test_frames_leave_back_to_back_and_are_built_one_lead_time_ahead():
    link = Link().run(0.5)
    starts = np.array([burst.start_ns for burst in link.bursts]) / 1e9
    np.testing.assert_allclose(np.diff(starts), FRAME, atol=1e-8)
    np.testing.assert_allclose(starts - link.built_at, 0.01, atol=1e-8)
    slots = [slot for burst in link.bursts for slot in burst.slots]
    assert all(slot.sounding for slot in slots) and all(slot.schedule for slot in slots[5:])
    assert {slot.frame - slot.schedule.frame for slot in slots[5:]} == {4}


def test_the_pipeline_stops_at_its_window_and_sounds_again_after_the_timeout():
    link = Link(in_flight=7, timeout=0.2)
    link.deaf = lambda user, frame: frame < 8
    assert len(link.run(0.2).bursts) == 7
    link.run(0.4)
    assert [burst.after_timeout for burst in link.bursts[:10]] == [False] * 7 + [True] * 2 + [False]
    assert len(link.bursts) > 30 and not link.late


def test_frames_that_a_slow_host_missed_keep_their_numbers():
    link = Link().run(0.1)
    link.stepper.now += 0.02
    link.run(0.1)
    places = [(b.start_ns - link.bursts[0].start_ns) / 1e9 / FRAME for b in link.bursts]
    assert places == pytest.approx([burst.slots[0].frame for burst in link.bursts], abs=1e-4)
    assert places[-1] > len(places) + 3


def test_frame_numbers_wrap():
    link = Link()
    link.pacer.next_frame = 2**16 - 20
    link.send(0, [bytes(500)] * 300)
    link.run(0.3)
    assert len(link.got[0]) == 300 and not any(burst.after_timeout for burst in link.bursts)


@pytest.mark.parametrize("pipelined", [False, True])
@pytest.mark.parametrize("fault", ["slow", "absent"])
def test_a_slow_or_absent_user_does_not_hold_up_the_others(pipelined, fault):
    prompt, troubled = (
        Link(n, pipelined, expected=n + (n < 3)) for n in (3, 2 + (fault == "slow"))
    )
    troubled.delays[-1] = 0.4 if fault == "slow" else 0.002
    counts = [link.run(0.6 if pipelined else 1.2).pacer.schedules for link in (prompt, troubled)]
    assert counts[1] >= counts[0] - 1 > 35 and not troubled.late


def test_a_slow_user_in_the_pipeline_is_still_served():
    link, sent = Link(), [i.to_bytes(500, "big") for i in range(800)]
    link.delays[1] = 0.2
    link.send(1, sent)
    assert link.settle(2.0).got[1] == sent and not link.framer.queues[1].given_up


def test_a_user_who_comes_back_is_waited_for_again():
    link = Link(2, pipelined=False)
    link.delays[1] = 0.004
    link.deaf = lambda user, frame: user == 1 and frame < 30
    link.run(0.6)
    assert sorted(link.bursts[-1].slots[0].schedule.users) == [0, 1]


def test_users_with_data_go_first_and_starvation_is_named():
    lines = []
    scheduling = Scheduler(1, SchedulerConfig())
    scheduling.warn = lines.append
    for user, gain in enumerate([1.0, 0.1, 0.5]):
        scheduling.take(Estimate(user, np.full((1, 1, 1), gain, complex)), 0.0)

    def served(has_data):
        scheduling.has_data = has_data
        plan, ids, *_ = scheduling.schedule(0.0)
        return ids[plan.users].tolist()

    assert [served(each) for each in (None, set(), {1}, {1, 2}, {7})] == [[0], [0], [1], [2], [0]]
    assert all(served({0, 1}) == [0] for _ in range(300))
    (line,) = lines
    assert "user 1 starves" in line and "proportional" in line


def test_an_estimates_error_reaches_the_schedule():
    def n_served(error_var):
        scheduling = Scheduler(2, SchedulerConfig())
        for user, h in enumerate(3 * np.eye(2, dtype=complex)):
            scheduling.take(Estimate(user, h[None, None], 9.0, error_var=9 * error_var), 0.0)
        return len(scheduling.schedule(0.0).plan.users)

    assert [n_served(0.0), n_served(0.001), n_served(0.5)] == [2, 2, 1]


def test_pilots_header_and_sounding_take_about_a_fifth_of_a_frame():
    layout = FrameFormat()
    cells = (layout.frame_symbols - layout.silent_symbols) * len(layout.subcarriers)
    assert 1 - layout.data_elements / cells < 0.23


def test_a_frame_that_is_short_of_time_is_postponed_by_no_more_than_it_needs():
    pacer = BackToBack(LAYOUT, FramerConfig(pipelined=True, lead_time=0.01))
    pacer.restart(asks=True)

    def send(asked_at, built_at):
        pacer.poll(asked_at)
        plan = precode(np.ones((1, 1, LAYOUT.n_tx)), [0], 1.0)
        pacer.offer(Schedule.of(plan, 0, None, None, pacer.request.frame))
        return pacer.poll(built_at)

    due = send(1.0, 1.0).start_ns / 1e9 + FRAME
    burst = send(due - 0.0099, due - 0.001)
    assert burst.start_ns / 1e9 == pytest.approx(due, abs=1e-8)
    postponed = pacer.hand_over(burst, 0.009, due - 0.001)
    assert postponed.start_ns / 1e9 == pytest.approx(due + 0.0015, abs=1e-8)
