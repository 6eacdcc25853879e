import os
import signal
import time

import numpy as np
import pmt
import pytest
import zmq

from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.messages import tags
from gr_ceus.sim.air.broadcast import Broadcast
from gr_ceus.sim.air.propagation import Air, AirOptions
from gr_ceus.sim.air.real_time import RealTime
from gr_ceus.sim.air.socket_options import SocketOptions
from tests.helpers import wait_until
from tests.sim.peers import pull_from, receive, send, started, wire_tag

START = 1_700_000_000
RATE = 2**17  # so that a sample's time is exact
ONES = np.ones((1000, 1), np.complex64)


class Stepped:
    """The real-time rules between real sockets, on a clock that the test moves."""

    def __init__(self, sockets, n_rx=1):
        channel = open_channel(ChannelOptions(users=1, n_tx=1, n_rx=n_rx))
        self.air, self.said = Air(channel, AirOptions(snr_db=200, sample_rate=RATE), 0), []
        options = SocketOptions(port=0, real_time=True)
        broadcast = Broadcast(
            sockets, self.air, options, patience=1, meanwhile=list, warn=self.said.append
        )
        self.user = pull_from(sockets, broadcast.users[0].address)
        wait_until(lambda: broadcast.users[0].offer(b""))
        self.radio = RealTime(broadcast, start=START, warn=self.said.append)

    def burst(self, at, count=1000, length=1000):
        marks = [
            wire_tag(0, "tx_time", tags.write_time(START * 10**9 + round(at / RATE * 1e9))),
            wire_tag(0, "packet_len", pmt.from_long(length)),
        ]
        self.radio.play(ONES[:count], marks)

    def run_to(self, sample):
        self.radio.note_quiet(START + sample / RATE)
        while self.radio.advance(START + sample / RATE):
            assert self.air.clock < sample
        assert self.air.clock == sample

    def sounded(self, count):
        return np.flatnonzero(np.abs(receive(self.user, count)) > 1e-4)

    def counts(self):
        return {name: n for name, n in self.radio.counts().items() if n and name != "clock"}


@pytest.fixture
def usrp(sockets):
    return Stepped(sockets)


def test_timed_bursts_wait_and_untimed_samples_go_at_once(usrp):
    usrp.run_to(300)
    usrp.radio.play(ONES[:50], [])
    usrp.burst(2000.49, 400)
    usrp.run_to(2200)
    usrp.radio.play(ONES[:600], [])
    usrp.burst(3000.51)
    usrp.run_to(10_000)
    np.testing.assert_array_equal(usrp.sounded(10_000), np.r_[300:350, 2000:4000])
    assert usrp.counts() == {"bursts": 2} and not usrp.said


def test_late_overlapping_and_distant_bursts_are_dropped_whole(usrp):
    usrp.run_to(2000)
    usrp.burst(2000 - 1311, 300)
    usrp.radio.play(ONES[:700], [])
    for at in (5000, 5900, -START * RATE, 3600 * RATE, 7000):
        usrp.burst(at)
    usrp.run_to(9000)
    np.testing.assert_array_equal(usrp.sounded(9000), np.r_[5000:6000, 7000:8000])
    assert usrp.counts() == {"bursts": 6, "late": 3, "early": 1}
    for line, words in zip(usrp.said, ["10.0 ms after", "overlap", "past", "future"], strict=True):
        assert words in line


def test_an_underflow_is_reported_once_and_the_rest_goes_late(usrp):
    usrp.burst(100, 400)
    usrp.run_to(700)
    usrp.run_to(800)
    usrp.radio.play(ONES[:600], [])
    usrp.burst(2000, 500)
    usrp.burst(3000)
    usrp.run_to(5000)
    np.testing.assert_array_equal(
        usrp.sounded(5000), np.r_[100:500, 800:1400, 2000:2500, 3000:4000]
    )
    assert usrp.counts() == {"bursts": 3, "underflows": 2} and len(usrp.said) == 2


def test_start_and_end_tags_make_a_burst_and_bad_tags_are_named(usrp):
    usrp.radio.play(ONES, [wire_tag(0, "tx_sob", pmt.PMT_T), wire_tag(999, "tx_eob", pmt.PMT_T)])
    usrp.run_to(2000)
    usrp.radio.play(
        ONES, [wire_tag(0, "tx_time", pmt.from_double(1)), wire_tag(0, "packet_len", pmt.PMT_T)]
    )
    usrp.run_to(3000)
    np.testing.assert_array_equal(usrp.sounded(3000), np.r_[0:1000, 2000:3000])
    assert usrp.counts() == {"bursts": 2}
    assert [line.split()[2] for line in usrp.said] == ["tx_time", "packet_len"]


def test_a_slow_host_is_named_and_catches_up_without_blaming_the_transmitter(usrp):
    usrp.radio.advance(START + 0.3)
    usrp.burst(36_000)  # past the one slice that it has carried
    usrp.run_to(40_000)
    np.testing.assert_array_equal(usrp.sounded(40_000), np.r_[36_000:37_000])
    usrp.burst(50_000)
    usrp.radio.advance(START + 10)
    usrp.burst(60_000)
    usrp.burst(10 * RATE + 100)
    usrp.run_to(10 * RATE + 2000)
    np.testing.assert_array_equal(usrp.sounded(2000), np.r_[100:1100])
    assert usrp.counts() == {"bursts": 4, "skipped": 10 * RATE - 40_000}
    assert len(usrp.said) == 3 and all("host cannot keep up" in line for line in usrp.said)


def test_bursts_for_the_future_fill_a_bounded_queue(usrp):
    taken = 0
    while usrp.radio.has_room:
        usrp.burst(RATE // 4 + 1000 * taken)
        taken += 1
        assert taken < 70
    usrp.run_to(RATE // 4 + 2000)
    assert usrp.radio.has_room


def test_a_user_that_never_reads_overflows(sockets):
    sockets.setsockopt(zmq.RCVHWM, 1)
    usrp = Stepped(sockets, n_rx=8)
    for step in range(1, 600):
        usrp.run_to(1000 * step)
    assert 0 < usrp.counts()["overflowed"] < usrp.air.clock and "too slow" in usrp.said[0]


def test_the_process_keeps_the_wall_clock(sockets, capfd):
    def burst(nanoseconds):
        time_tag = (0, "tx_time", tags.write_time(nanoseconds))
        send(push, ONES, [time_tag, (0, "packet_len", pmt.from_long(1000))])

    words = "--real-time --port 0 --users 1 --n-tx 1 --n-rx 1 --sample-rate 1e5 --snr-db 60"
    before = time.time()
    push, simulator = started(sockets, words)
    user = pull_from(sockets, simulator.users[0])
    assert 0 < np.abs(receive(user, 1000)).max() < 0.01  # noise, with nothing sent
    push.send(ONES)
    wait_until(lambda: np.abs(receive(user, 1)).max() > 0.01)
    burst(time.time_ns() - 10**9)
    wait_until(lambda: simulator.counts()["late"])
    wait_until(lambda: np.abs(receive(user, 1)).max() < 0.01)

    os.kill(simulator.process.pid, signal.SIGSTOP)
    due = time.time() + 0.1
    burst(round(due * 1e9))
    wait_until(lambda: time.time() > due + 0.05)
    os.kill(simulator.process.pid, signal.SIGCONT)
    wait_until(lambda: simulator.counts()["bursts"] == 2)
    assert simulator.counts()["late"] == 1

    due = time.time() + 0.5
    burst(round(due * 1e9))
    wait_until(lambda: np.abs(receive(user, 1)).max() > 0.01 and time.time() > due)
    assert simulator.counts()["clock"] <= (time.time() - before) * 1e5
    simulator.close()
    assert "3 bursts: 1 late" in capfd.readouterr().err
    with pytest.raises(OSError, match="ended"):
        simulator.counts()
