"""The transmitter hears what the radio says, and recovers."""

import pmt
import pytest
from gnuradio import uhd

from gr_ceus import blocks, messages, usrp
from tests.helpers import wait_until
from tests.usrp.stand_in import async_message

RATE = 250e3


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


def opened(make, n_channels, *more):
    radio = make("", uhd.stream_args(cpu_format="fc32", channels=range(n_channels)), *more)
    radio.set_samp_rate(RATE)
    usrp.tune(radio, n_channels, frequency=1e9, gain=0, antenna="TX/RX", lo_offset=0)
    return radio


@pytest.mark.parametrize("pipelined", [False, True], ids=["rounds", "pipelined"])
def test_the_link_recovers_from_a_short_lead_time_and_an_underflow(lab_of, rig, pipelined):
    lab = lab_of("B210")
    lab.transit = 0.05
    sink, source = opened(uhd.usrp_sink, 2, "packet_len"), opened(uhd.usrp_source, 1)
    station = blocks.transmitter(
        2, 1, data_frames=2, sample_rate=RATE, lead_time=0.002, pipelined=pipelined, retries=100
    )
    station.framer.set_clock(usrp.RadioClock(sink))
    user, traffic, checker = (
        blocks.receiver(0, 1, 2),
        blocks.traffic_source(1),
        blocks.traffic_sink(),
    )
    for antenna in (0, 1):
        rig.top.connect((station, antenna), (sink, antenna))
    rig.top.connect(source, user)
    for sender, port, taker in [
        (sink, "async_msgs", station),
        (user, "feedback", station),
        (traffic, "payload", station),
        (station, "backlog", traffic),
        (user, "payload", checker),
    ]:
        rig.top.msg_connect(sender, port, taker, port)
    statuses, counts = rig.hear(station, "status"), station.framer.counts
    rig.top.start()

    assert checker.wait_for(50, 200)
    wait_until(lambda: station.framer.timing.lead_time > lab.transit)
    assert counts["late_bursts"] > 1

    sink.stall = 0.02
    wait_until(lambda: not sink.stall and counts["underflows"])
    assert checker.wait_for(station.framer.status()["sent"] + 20, 60)
    rig.stop()
    assert counts["late_bursts"] < sink.late_packets
    assert (user.decoder.status()["lost"], checker.counts["rejected"], sink.tag_faults) == (0, 0, 0)
    causes = " ".join({messages.read_dict(each).get("last_error", "") for each in statuses.all()})
    assert "reached it late" in causes and "mid-burst" in causes
