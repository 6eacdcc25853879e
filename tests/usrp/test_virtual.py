"""The virtual USRP keeps a device's rules, as seen through the real UHD blocks."""

import time

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, uhd

from gr_ceus import usrp
from gr_ceus.messages.radio import read_radio_event
from gr_ceus.messages.samples import split_samples
from gr_ceus.messages.tags import write_time
from tests.helpers import wait_until
from tests.rigs import free_ports, tag

RATE = 1e6
LISTENERS = []  # gr-uhd goes on publishing after a stop, and aborts if its listener is gone


def sink_at(address, n_channels=1):
    sink = uhd.usrp_sink(address, uhd.stream_args("fc32", channels=range(n_channels)), "packet_len")
    sink.set_samp_rate(RATE)
    return sink


def burst(sink, ahead, length):
    start_ns = round(1e9 * (sink.get_time_now().get_real_secs() + ahead))
    return [tag(0, "packet_len", pmt.from_long(length)), tag(0, "tx_time", write_time(start_ns))]


def events_of(sink, rig):
    LISTENERS.append(heard := rig.hear(sink, "async_msgs"))
    return heard


def faults(heard):
    return {fault for each in heard.all() for fault in read_radio_event(each).faults}


@pytest.mark.parametrize(
    "model, asked, rate",
    [("x310", 3e6, 200e6 / 67), ("n310", 3.125e6, 3.125e6), ("b210", 1_234_567, 1_234_567)],
)
def test_rates_divide_the_master_clock(device, model, asked, rate):
    assert usrp.transmit_rate(sink_at(device(model)), asked) == pytest.approx(rate)


def test_a_b210s_time_jumps_when_two_channels_first_stream_but_not_after_transmit_rate(device):
    for prepare, jumped in [
        (lambda sink: None, True),
        (lambda x: usrp.transmit_rate(x, RATE), False),
    ]:
        prepare(sink := sink_at(device("b210"), 2))
        sink.set_time_now(uhd.time_spec(1000.0))
        sink.start(), sink.stop()
        assert (sink.get_time_now().get_real_secs() > 1500) == jumped


def test_a_timed_burst_reaches_the_air_clipped_and_with_the_hosts_time(device, rig, sockets):
    port = free_ports(1)
    sink, air = sink_at(device("x310", port), 2), sockets.socket(zmq.PULL)
    sink.start()
    events = air.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
    air.connect(f"tcp://127.0.0.1:{port}")
    events.recv_multipart()
    began, tags = time.time(), burst(sink, 20, 100)
    rig.play([np.full(100, 0.5j), np.full(100, 3)], sink, tags=tags)
    rig.top.run()
    samples, (start, end) = split_samples(air.recv(), 2, True)
    assert samples.tolist() == [[0.5j, 1]] * 100
    assert (start.key, end.key, end.offset) == ("tx_time", "tx_eob", 99)
    assert sum(start.value) == pytest.approx(began + 20, abs=0.5)


def test_a_late_burst_is_reported(device, rig):
    (sink := sink_at(device("x310"))).set_time_now(uhd.time_spec(10.0))
    heard = events_of(sink, rig)
    rig.top.connect(blocks.vector_source_c([1] * 100, True, 1, burst(sink, -1, 100)), sink)
    rig.top.start()
    assert read_radio_event(heard[0]).faults == ["late_bursts"]


@pytest.mark.parametrize("model", ["b210", "x310", "n310", "n320", "x410"])
def test_only_a_b210_discards_a_late_burst_at_once(device, rig, model):
    """The others take as long as the burst lasts, and tell of its last packet then."""
    (sink := sink_at(device(f"{model},buffer=10000000"))).set_samp_rate(250e3)
    sink.set_time_now(uhd.time_spec(10.0))
    length = 2 * 8192
    heard, tags = events_of(sink, rig), burst(sink, -1, length)
    rig.top.connect(blocks.vector_source_c([0] * length, True, 1, tags), sink)
    rig.top.start()
    times = np.array([read_radio_event(heard[index]).time for index in range(12)])
    rig.stop()
    assert (np.median(np.diff(times)) > 0.5 * 8192 / 250e3) == (model != "b210")


def test_a_burst_that_runs_dry_underflows(device, rig):
    sink = sink_at(device("x310"))
    heard, slow = events_of(sink, rig), blocks.throttle(8, RATE / 20)
    rig.top.connect(
        blocks.vector_source_c([0] * 10**6, False, 1, burst(sink, 1, 10**6)), slow, sink
    )
    rig.top.start()
    wait_until(lambda: "underflows" in faults(heard))


def test_a_full_buffer_blocks_the_sink(device, rig):
    sink = sink_at(device("x310,buffer=20000"))
    rig.play([np.zeros(10**5)], sink, tags=burst(sink, 1.5, 10**5))
    began = time.monotonic()
    rig.top.run()
    assert time.monotonic() - began > 1


def test_a_source_that_is_not_read_overflows(device, rig, sockets):
    air = sockets.socket(zmq.PUSH)
    port = air.bind_to_random_port("tcp://127.0.0.1")
    source = uhd.usrp_source(
        device("b210,buffer=4096", port), uhd.stream_args("fc32", channels=[0])
    )
    [heard] = rig.record(source, 1)
    rig.top.start()

    def has_two_time_tags():  # gr-uhd tags the first sample, and the first after an overflow
        air.send(np.ones(8192, np.complex64))
        air.send(np.ones(8192, np.complex64))
        return len({each.offset for each in heard.tags() if str(each.key) == "rx_time"}) > 1

    wait_until(has_two_time_tags)
    assert set(heard.data()) == {1}
