"""The transmitter hears what the radio says, and recovers."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import gr, uhd

from gr_ceus import blocks, usrp
from gr_ceus.sim.air.process import SimulatorProcess
from tests.helpers import wait_until
from tests.rigs import free_ports

RATE = 250e3


def async_message(event, channel=0, seconds=None):
    """As the UHD sink publishes it."""
    entries = {"event_code": pmt.list1(pmt.intern(event)), "channel": pmt.from_uint64(channel)}
    if seconds is not None:
        entries["time_spec"] = pmt.cons(pmt.from_long(int(seconds)), pmt.from_double(seconds % 1))
    dictionary = pmt.make_dict()
    for key, value in entries.items():
        dictionary = pmt.dict_add(dictionary, pmt.intern(key), value)
    return pmt.cons(pmt.intern("uhd_async_msg"), dictionary)


def framer_at(now, **options):
    framer = blocks.framer(2, sample_rate=1e6, **{"lead_time": 0.02} | options)
    framer.set_clock(lambda: now[0])
    return framer


def tell(framer, event, seconds, channels=(0, 1)):
    """Of a burst's first five packets."""
    for packet in range(5):
        for channel in channels:
            framer.on_async_msgs(async_message(event, channel, seconds + 1e-4 * packet))


def test_a_burst_counts_once_on_whichever_channels_it_is_late():
    now = [5.0]
    framer = framer_at(now)
    for count, channels in enumerate([(0, 1), (1,), (0,)], 1):
        now[0] += 1
        tell(framer, "time_error", now[0] - 0.001, channels)
        tell(framer, "burst_ack", now[0])
        assert framer.counts["late_bursts"] == count
    assert framer.timing.lead_time == pytest.approx(0.07225)
    assert "late; the lead time is now 72." in framer.last_error


def test_bursts_that_were_on_their_way_are_counted_but_lengthen_nothing():
    now = [5.0]
    framer = framer_at(now)
    tell(framer, "time_error", 4.999)
    now[0] += 0.5  # the news is slow
    tell(framer, "time_error", 5.016)
    assert (framer.counts["late_bursts"], framer.timing.lead_time) == (2, pytest.approx(0.031))


def test_a_radio_on_another_clock_is_named():
    framer = framer_at([5.0])
    tell(framer, "time_error", 1e6)
    assert (framer.counts["late_bursts"], framer.timing.lead_time) == (1, 0.02)
    assert "set_clock" in framer.last_error


def test_the_lead_time_has_a_limit():
    now = [0.0]
    framer = framer_at(now)
    for now[0] in range(0, 100, 5):
        framer.on_async_msgs(async_message("time_error"))
    assert (framer.counts["late_bursts"], framer.timing.lead_time) == (20, 2)


@pytest.mark.parametrize(
    "event, lead_time, counter, cause",
    [("underflow", 0, "underflows", "too slow"), ("seq_error", 0.02, "packets_lost", "cable")],
)
def test_faults_that_no_lead_time_cures(event, lead_time, counter, cause):
    framer = framer_at([5.0], lead_time=lead_time)
    tell(framer, event, 4.9)
    assert (framer.counts[counter], framer.timing.lead_time) == (1, lead_time)
    assert cause in framer.last_error


@pytest.mark.parametrize("message", [pmt.PMT_T, pmt.cons(pmt.PMT_T, pmt.make_dict())], ids=str)
def test_other_messages_are_refused(message):
    with pytest.raises(ValueError, match="UHD sink"):
        blocks.framer().on_async_msgs(message)


def opened(make, address, n_channels, *more):
    radio = make(address, uhd.stream_args(cpu_format="fc32", channels=range(n_channels)), *more)
    usrp.transmit_rate(radio, RATE) if more else usrp.match_rate(radio, n_channels, RATE)
    return radio


@pytest.fixture
def link(rig, device):
    def link(keys, model="b210", between=None, **settings):
        port = free_ports(1)
        air = SimulatorProcess(
            f"--real-time --tx tcp://127.0.0.1:{port} --port 0 --users 1 --n-rx 1 --n-tx 2 "
            f"--sample-rate {RATE} --snr-db 30"
        )
        sink = opened(uhd.usrp_sink, device(f"{model},{keys}", port), 2, "packet_len")
        source = opened(uhd.usrp_source, device("b210", air.users[0].rpartition(":")[2]), 1)
        station = blocks.transmitter(2, 1, sample_rate=RATE, retries=100, **settings)
        station.framer.set_clock(usrp.RadioClock(sink))
        user, traffic = blocks.receiver(0, 1, 2), blocks.traffic_source(1)
        checker = blocks.traffic_sink()
        for antenna in (0, 1):
            rig.top.connect(*((each, antenna) for each in (station, between, sink) if each))
        rig.held.append(between)
        rig.top.connect(source, user)
        for sender, port, taker in [
            (sink, "async_msgs", station),
            (user, "feedback", station),
            (traffic, "payload", station),
            (station, "backlog", traffic),
            (user, "payload", checker),
        ]:
            rig.top.msg_connect(sender, port, taker, port)
        rig.held.append(air)
        rig.top.start()
        return station, user, checker

    return link


@pytest.mark.parametrize("pipelined", [False, True], ids=["rounds", "pipelined"])
def test_the_link_recovers_from_a_short_lead_time(link, pipelined):
    station, user, checker = link(
        "transit=0.05", data_frames=2, lead_time=0.02, pipelined=pipelined
    )
    assert checker.wait_for(100, 200)
    assert station.status()["late_bursts"] > 1
    assert (user.status()["lost"], checker.counts["rejected"]) == (0, 0)


class Stall(gr.sync_block):
    """Once `clock` is set, it holds the next burst back at a `place` in it until that is late."""

    def __init__(self, place):
        gr.sync_block.__init__(self, "stall", [np.complex64] * 2, [np.complex64] * 2)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.place, self.clock, self.hold = place, None, None

    def work(self, inputs, outputs):
        first, count = self.nitems_read(0), len(inputs[0])
        for tag in self.get_tags_in_window(0, 0, count, pmt.intern("tx_time")):
            if self.clock and not self.hold:
                due = sum(pmt.to_python(tag.value)) + self.place / RATE
                self.hold = tag.offset + self.place, due + 0.02
        if self.clock and self.hold and self.hold[0] == first:
            time.sleep(max(self.hold[1] - self.clock(), 0))
            self.clock = None
        elif self.clock and self.hold:
            count = min(count, self.hold[0] - first)
        for output, samples in zip(outputs, inputs, strict=True):
            output[:count] = samples[:count]
        return count


@pytest.mark.parametrize("model, place", [("x310", 0), ("n310", 9000)], ids=["late", "underflow"])
def test_a_networked_radio_loses_few_frames_after_one(link, model, place):
    frame = {"data_symbols": 500, "pipelined": True, "lead_time": 0.25, "timeout": 2.0}
    station, user, checker = link("buffer=262144", model, stall := Stall(place), **frame)
    assert checker.wait_for(50, 200)

    def missed():
        return station.status()["frames"] - user.status()["headers"]

    before, stall.clock = missed(), station.framer.clock.now
    wait_until(lambda: station.status()["underflows" if place else "late_bursts"])
    headers = user.status()["headers"]
    wait_until(lambda: user.status()["headers"] > headers + 10)
    # Frames on their way count as missed too, and there are up to two more of those now.
    assert missed() - before <= 4 + 2 and not user.status()["lost"]


def test_a_lead_time_longer_than_all_buffers_keeps_the_air_full(link):
    station, _, checker = link("buffer=8192", lead_time=3.0, timeout=5.0, pipelined=True)
    assert checker.wait_for(50, 200)
    before = station.status()
    wait_until(lambda: station.status()["frames"] > before["frames"] + 40)
    filled, passed, estimates = (
        station.status()[key] - before[key]
        for key in ("air_filled_us", "air_passed_us", "estimates")
    )
    assert filled > 0.95 * passed and estimates > 20


def test_a_running_radio_keeps_its_lead_time_when_asked_for_none(link):
    station, _, checker = link("buffer=65536", lead_time=0.1, pipelined=True)
    assert checker.wait_for(10, 200)
    station.framer.set_lead_time(0)
    assert station.status()["lead_time"] >= 0.1 and "before the start" in station.framer.last_error
    assert checker.wait_for(checker.counts["intact"] + 100, 60)
