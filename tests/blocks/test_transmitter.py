import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import gr, pdu

from gr_ceus import blocks, messages
from gr_ceus.phy.grid import NOMINAL_POWER
from tests.blocks.test_flowgraphs import Loop
from tests.helpers import rayleigh, wait_until
from tests.rigs import post

SETTINGS = {"pipelined": True, "lead_time": 0, "max_schedules": 3, "timeout": 60}
CALIBRATION = [1, 1j, 0.5, -1]


def fill(framer, listener, port, n_subcarriers):
    framer.mac.session = 1
    for user, h in enumerate(rayleigh(3, n_subcarriers, 2, 4)):
        post(listener, port, messages.write_estimate(user, h))
        for payload in np.random.default_rng(user).integers(256, size=(50, 700), dtype=np.uint8):
            post(framer, "payload", messages.write_payload(user, payload.tobytes()))


def tags_of(sink):
    return [(tag.offset, str(tag.key)) for tag in sink.tags()]


@pytest.mark.parametrize(("n_subcarriers", "most_items"), [(1, 100_000), (52, 100_000), (13, 560)])
def test_it_sends_what_the_separate_blocks_send(rig, n_subcarriers, most_items):
    whole = blocks.transmitter(4, level_db=-6, calibration=CALIBRATION, **SETTINGS)
    whole.framer.set_max_noutput_items(most_items)
    fill(whole.framer, whole.framer, "feedback", n_subcarriers)
    framer, scheduler = blocks.framer(4, **SETTINGS), blocks.scheduler(4, NOMINAL_POWER)
    backoff_db = 10 * np.log10(NOMINAL_POWER / 4) + 6
    precoder = blocks.precoder(4, 4, 64, backoff_db, CALIBRATION)
    for antenna in range(4):
        rig.top.connect(*((part, antenna) for part in (framer, precoder)))
    rig.top.msg_connect(framer, "request", scheduler, "request")
    rig.top.msg_connect(scheduler, "schedule", framer, "schedule")
    fill(framer, scheduler, "csi", n_subcarriers)
    ours, theirs = rig.record(whole, 4), rig.record(precoder, 4, 64)
    rig.top.start()
    layout = framer.layout
    n_symbols = 3 * layout.frame_symbols + layout.burst_tail
    wait_until(lambda: all(sink.nitems_read(0) == n_symbols * 80 for sink in ours))
    wait_until(lambda: all(sink.nitems_read(0) == n_symbols for sink in theirs))
    samples, bins = (np.array([sink.data() for sink in side]) for side in (ours, theirs))
    symbols = np.fft.ifft(np.fft.ifftshift(bins.reshape(4, -1, 64), axes=2), norm="ortho")
    np.testing.assert_allclose(
        samples, np.dstack([symbols[..., -16:], symbols]).reshape(4, -1), atol=1e-5
    )
    assert sorted(tags_of(ours[0])) == sorted((80 * at, key) for at, key in tags_of(theirs[0]))
    clipped = np.count_nonzero(np.maximum(abs(samples.real), abs(samples.imag)) > 1)
    wait_until(lambda: whole.clip_counter.counts["clipped"] == clipped > 0)


def test_every_part_speaks_through_the_transmitters_ports(rig):
    station = blocks.transmitter(4, level_db=0, **SETTINGS)
    heard = {port: rig.hear(station, port) for port in ("schedule", "journal", "status")}
    rig.record(station, 4)
    fill(station.framer, station.framer, "feedback", 1)
    post(station.framer, "feedback", pmt.intern("no estimate"))
    post(station.framer, "control", pmt.to_pmt({"leave": 1}))
    rig.top.start()
    assert set(messages.read_schedule(heard["schedule"][2]).users) == {0, 2}
    wait_until(lambda: len(heard["journal"]) == 10)  # 3 estimates, requests and schedules, 1 leave
    station.set_level_db(1000)

    def errors():
        told = [messages.read_dict(message) for message in heard["status"].all()]
        return {each["block"]: each.get("last_error", "") for each in told}

    wait_until(lambda: len(errors()) == 4)
    assert "csi: expected a PDU" in errors()["ceus_scheduler"]
    assert "level_db" in errors()["ceus_precoder"]


def test_a_control_source_that_ends_leaves_it_running(rig):
    station = blocks.transmitter(1, pipelined=True, timeout=0.01)
    ended = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    packets = stock.stream_to_tagged_stream(1, 1, 1, "packet_len")
    rig.top.connect(stock.vector_source_b([0]), packets, ended)
    rig.top.msg_connect(ended, "pdus", station, "control")
    rig.top.connect(station, stock.null_sink(8))
    rig.top.start()
    wait_until(lambda: station.scheduler.counts["rejected"] == 1)
    after = station.framer.counts["frames"]
    wait_until(lambda: station.framer.counts["frames"] > after + 30)


@pytest.mark.parametrize("pipelined", [False, True])
def test_both_ends_give_all_their_parts_counters(rig, pipelined):
    loop = Loop(rig, pipelined=pipelined)
    loop.post(0, [b"hello"] * 3)
    loop.station.precoder.set_calibration([1])
    loop.station.scheduler.set_scheme("best")
    rig.top.start()
    wait_until(lambda: loop.users[0].status()["delivered"] == 3)
    station, user = loop.station.status(), loop.users[0].status()
    assert (station["block"], station["sent"], station["users"]) == ("ceus_transmitter", 3, 2)
    assert (station["rejected"], station["clipped"]) == (2, 0) and "best" in station["last_error"]
    assert user["block"] == "ceus_receiver" and user["estimates"] > 0


def test_a_flowgraph_may_connect_to_a_part_and_post_to_it(rig):
    station = blocks.transmitter(2, timeout=1000)
    schedules = rig.hear(station.scheduler, "schedule")
    rig.record(station, 2)
    rig.top.start()
    post(station.scheduler, "csi", messages.write_estimate(5, [[1, 0]]))
    post(station.scheduler, "trigger")
    assert list(messages.read_schedule(schedules[0]).users) == [5]
