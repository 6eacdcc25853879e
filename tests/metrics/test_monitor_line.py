import pytest

from gr_ceus.metrics.monitor_line import MonitorLine

LATE = "radio: a burst reached it late"


def framer(**counts):
    return {"block": "ceus_framer", "frames": 2, "lead_time": 0.076, **counts}


def scheduler(**counts):
    return {"block": "ceus_scheduler", "users": 3, "estimates": 9, **counts}


def decoder(user=0, **counts):
    measured = {"sinr_db": 21.0, "snr_db": 25.2, "frequency_offset": -0.3, "clock_ppm": 4.2}
    return {"block": "ceus_decoder", "user": user, **measured, **counts}


def estimator(**counts):
    return {"block": "ceus_channel_estimator", "user": 0, "headers": 5, **counts}


def line_of(*statuses, digest=None, seconds=1.0):
    digest = digest or MonitorLine()
    for status in statuses:
        digest.note_status(status)
    return digest.line(seconds)


def test_a_base_stations_line_counts_its_period_alone():
    digest = MonitorLine()
    first = line_of(scheduler(), framer(sent=100, repeated=5), digest=digest)
    assert first == "base station: 3 users, 100 payloads/s, 5 repeated, 0 lost"
    digest.note_offered(500)
    digest.note_quality(0, 20.0)
    digest.note_quality(2, 23.0)
    later = framer(frames=9, sent=1102, repeated=12, given_up=2, late_bursts=1)
    assert line_of(
        later, {"block": "ceus_clip_counter", "clipped": 4}, digest=digest, seconds=2
    ) == (
        "base station: 2 of 3 users served, SINR 21.5 dB, 2.00 Mbit/s, 7 repeated, 2 lost, "
        "bursts: 1 late (lead time 76 ms), 4 samples clipped"
    )


def test_the_line_of_one_user_and_of_several():
    first = decoder(frames=8, damaged_frames=1, delivered=9, delivered_bytes=125_000, lost=2)
    assert line_of(estimator(), first) == (
        "user 0: SINR 21.0 dB, 1.00 Mbit/s, 2 lost, 1 of 8 frames damaged, "
        "SNR 25 dB, offset -0.30, +4 ppm"
    )
    assert line_of(first, first | {"user": 1, "sinr_db": 11.0}, estimator(user=2)) == (
        "3 users: 2 served, SINR 16.0 dB, 2.00 Mbit/s, 4 lost, 2 of 16 frames damaged"
    )


def test_a_scheduler_alone():
    assert line_of(scheduler(schedules=50)) == "scheduler: 3 users, 50 schedules/s"


@pytest.mark.parametrize(
    "statuses, cause",
    [
        ([], "no frame sent or heard"),
        ([framer(timeouts=2)], "no user answers"),
        ([scheduler(), framer(timeouts=1, sent=40)], "no user answers"),
        ([framer(late_bursts=1, last_error=LATE), framer(timeouts=1, last_error="other")], LATE),
        ([scheduler(), framer(queued=0)], "no payloads are offered"),
        ([scheduler(), framer(queued=9)], "the payloads are for others"),
        ([framer(), {"block": "any", "rejected": 1, "last_error": "cannot bind"}], "cannot bind"),
        ([decoder(trouble="the samples are clipped")], "clipped"),
        ([decoder(trouble="mended since"), estimator()], "is not served"),
        ([estimator(), {"block": "ceus_feedback_sink", "dropped": 3}], "feedback does not reach"),
        ([decoder(frames=3, damaged_frames=3)], "damaged, at an SINR of 21.0"),
        ([decoder(frames=3)], "has no payloads"),
    ],
)
def test_the_cause_when_nothing_flows(statuses, cause):
    line = line_of(*statuses)
    assert "nothing flows" in line and cause in line


def test_the_cause_when_reports_stop():
    digest = MonitorLine()
    flowing = line_of(framer(sent=9), decoder(frames=1, delivered=9), digest=digest)
    assert "nothing flows" not in flowing
    station, user = digest.line(3).split(" | ")
    assert "no frames leave" in station and "hears no frames now" in user


@pytest.mark.parametrize(
    "took_us, filled, is_blamed",
    [(54_000, 0.14, True), (5000, 0.6, True), (5000, 0.99, False), (1500, 0.6, False)],
)
def test_scheduling_is_blamed_only_when_it_makes_frames_late(took_us, filled, is_blamed):
    air = {"air_filled_us": round(1e6 * filled), "air_passed_us": 10**6, "frame_time": 0.0086}
    costs = {"schedules": 16, "scheduling_us": 16 * took_us, "costliest": "scheme=szf"}
    line = line_of(scheduler(**costs), framer(sent=9, **air))
    assert ("scheduling makes frames late" in line and "change scheme=szf" in line) == is_blamed


def test_the_line_counts_drops():
    assert line_of(scheduler(), framer(sent=100, dropped=750)).endswith("0 lost, 750 dropped")


@pytest.mark.parametrize("others", [{}, {"timeouts": 1}, {"sent": 40}])
def test_the_station_names_who_is_missing(others):
    line = line_of(scheduler(), framer(queued=9, missing_users="1", **others))
    assert "payloads wait for user 1" in line and "too weak" not in line


def test_an_idle_user_is_not_told_of_faults():
    for statuses in ([decoder(frames=20, damaged_frames=2)], [estimator()]):
        line = line_of(*statuses)
        assert "it is idle" in line and "damaged" not in line and "check" not in line


@pytest.mark.parametrize("age, warns", [(0.11, False), (0.25, True)])
def test_only_old_estimates_are_warned_of(age, warns):
    assert ("so old" in line_of(scheduler(), framer(sent=9, estimate_age=age))) == warns


def test_feedback_that_a_stopped_station_no_longer_takes_is_not_the_cause():
    line_of(estimator(), digest=(digest := MonitorLine()))
    assert "fallen silent" in line_of({"block": "ceus_feedback_sink", "dropped": 3}, digest=digest)
