"""What ordinary flowgraphs do to the blocks: sources that end, floods, locks and restarts."""

import gc
import threading
import time
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import gr, pdu

from gr_ceus import blocks, messages
from tests.helpers import rayleigh, wait_until
from tests.rigs import pdu as plain_pdu
from tests.rigs import post, run_alone

both = pytest.mark.parametrize("pipelined", [False, True], ids=["rounds", "pipelined"])


class Loop:
    """Each user hears one antenna of the transmitter, without noise."""

    def __init__(self, rig, n_users=2, between=list, **settings):
        self.top = rig.top
        self.station = blocks.transmitter(n_users, n_users, **{"timeout": 2.0} | settings)
        self.users = [blocks.receiver(user, 1, n_users) for user in range(n_users)]
        self.heard = [rig.hear(user, "payload") for user in self.users]
        for antenna, user in enumerate(self.users):
            self.top.connect((self.station, antenna), *between(), user)
            self.top.msg_connect(user, "feedback", self.station, "feedback")

    def feed(self, user, size, *chain):
        to_pdu = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
        address = pdu.pdu_set(pmt.intern("user"), pmt.from_long(user))
        self.top.connect(*chain, stock.stream_to_tagged_stream(1, 1, size, "packet_len"), to_pdu)
        self.top.msg_connect(to_pdu, "pdus", address, "pdus")
        self.top.msg_connect(address, "pdus", self.station, "payload")

    def post(self, user, payloads):
        for payload in payloads:
            post(self.station.framer, "payload", messages.write_payload(user, payload))

    def received(self, user):
        return [messages.read_payload(message)[1] for message in self.heard[user].all()]


def run_to_end(top):
    thread = threading.Thread(target=top.run, daemon=True)
    thread.start()
    wait_until(lambda: not thread.is_alive())


@both
def test_sources_that_end_are_delivered_in_full_and_run_returns(rig, pipelined):
    loop, data = Loop(rig, pipelined=pipelined), np.random.default_rng(0).bytes(40_000)
    loop.feed(0, 200, stock.vector_source_b(list(data[:4000])))
    loop.feed(1, 200, stock.vector_source_b(list(data)), stock.throttle(1, 40_000))
    run_to_end(rig.top)
    assert [user.decoder.counts["delivered"] for user in loop.users] == [20, 200]
    assert loop.station.framer.status()["given_up"] == 0 and not loop.station.framer.last_error


def test_run_returns_when_a_user_never_comes(rig):
    loop = Loop(rig, timeout=0.05, pipelined=True)
    loop.feed(7, 200, stock.vector_source_b([0] * 1000))
    run_to_end(rig.top)
    status = loop.station.framer.status()
    assert status["given_up"] == 5 and status["queued"] == 0


def test_a_control_source_that_ends_leaves_the_scheduler_running(rig):
    scheduler = blocks.scheduler(2)
    ended = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    rig.top.connect(
        stock.vector_source_b([0]), stock.stream_to_tagged_stream(1, 1, 1, "packet_len"), ended
    )
    rig.top.msg_connect(ended, "pdus", scheduler, "control")
    strobe = stock.message_strobe(pmt.PMT_T, 5)
    rig.top.msg_connect(strobe, "strobe", scheduler, "trigger")
    rig.top.start()
    wait_until(lambda: scheduler.counts["rejected"] == 1)
    after = scheduler.counts["schedules"]
    wait_until(lambda: scheduler.counts["schedules"] > after + 50)


def test_a_user_with_data_does_not_wait_behind_stronger_ones_with_none(rig):
    loop = Loop(rig, 2, max_users=1, weights=[1, 0.01])
    loop.post(1, [b"hello"] * 10)
    rig.top.start()
    wait_until(lambda: loop.received(1) == [b"hello"] * 10)


@both
def test_lock_and_unlock_lose_nothing(rig, pipelined):
    loop = Loop(rig, pipelined=pipelined, queue_length=2000)
    sent = [i.to_bytes(500, "big") for i in range(1500)]
    loop.post(0, sent)
    rig.top.start()
    for turn in range(1, 6):
        wait_until(lambda turn=turn: len(loop.heard[0]) >= 200 * turn)
        rig.top.lock()
        rig.top.unlock()
    wait_until(lambda: loop.users[0].decoder.counts["delivered"] >= len(sent))
    decoder = loop.users[0].decoder.status()
    assert (decoder["delivered"], decoder["lost"]) == (len(sent), 0)
    wait_until(lambda: loop.received(0) == sent)
    assert not pipelined or loop.station.framer.counts["late_schedules"] == 0


def test_a_tail_that_a_block_holds_back_stops_nothing(rig):
    loop = Loop(
        rig, between=lambda: [stock.stream_to_vector(8, 4096), stock.vector_to_stream(8, 4096)]
    )
    loop.post(0, [bytes(500)] * 200)
    rig.top.start()
    wait_until(lambda: len(loop.heard[0]) == 200)
    assert loop.station.framer.counts["timeouts"] == 0


def test_a_restarted_base_station_invents_no_losses(rig):
    def record(count):
        top, tape = gr.top_block(), stock.vector_sink_c()
        station, user = blocks.transmitter(1, 1, queue_length=65536), blocks.receiver(0, 1, 1)
        top.connect(station, user)
        top.connect(station, tape)
        top.msg_connect(user, "feedback", station, "feedback")
        for _ in range(count):
            post(station.framer, "payload", messages.write_payload(0, b"x"))
        top.start()
        wait_until(lambda: user.decoder.counts["delivered"] == count)
        top.stop()
        top.wait()
        return np.r_[tape.data(), np.zeros(40_000)]

    user = blocks.receiver(0, 1, 1)
    rig.top.connect(stock.vector_source_c(np.r_[record(34_000), record(10)]), user)
    rig.top.run()
    assert (user.decoder.status()["delivered"], user.decoder.status()["lost"]) == (34_010, 0)


def test_the_pipeline_follows_a_clock_of_any_speed(rig):
    now, loop = [100.0], Loop(rig, pipelined=True, lead_time=0.01, timeout=30.0)
    loop.station.framer.set_clock(lambda: now[0])
    (sink,) = rig.record(loop.station, 1)
    period = (loop.station.framer.layout.frame_len + 80) / 5e6
    rig.top.start()
    for frames in range(1, 30):
        wait_until(lambda frames=frames: loop.station.framer.counts["frames"] >= frames)
        assert loop.station.framer.counts["frames"] == frames
        now[0] = 100 + (frames + 0.01) * period
    times = [sum(pmt.to_python(tag.value)) for tag in sink.tags() if str(tag.key) == "tx_time"]
    np.testing.assert_allclose(times, 100.01 + period * np.arange(len(times)), atol=1e-7, rtol=0)
    assert len(times) > 15


def test_a_pipelined_framer_also_runs_on_a_scheduler_in_rounds(rig):
    framer, scheduler = (
        blocks.framer(1, pipelined=True),
        blocks.scheduler(1, mode="round", round_size=1),
    )
    rig.record(framer, 1, 64)
    rig.top.msg_connect(scheduler, "schedule", framer, "schedule")
    rig.top.start()
    for sounding in range(40):
        wait_until(lambda sounding=sounding: framer.counts["frames"] > sounding)
        post(scheduler, "csi", messages.write_estimate(0, [[1.0]], frame=sounding))
    wait_until(lambda: framer.counts["frames"] > 45 and framer.counts["schedules"])
    assert framer.counts["late_schedules"] == framer.counts["rejected"] == 0


def test_blocks_live_as_long_as_their_flowgraph_and_no_longer():
    assert run_alone("unreferenced_blocks")[0] is True
    top, block = gr.top_block(), blocks.precoder(1, 1)
    top.connect(stock.null_source(8), block, stock.null_sink(8))
    alive = weakref.ref(block)
    del block
    gc.collect()
    assert alive()
    del top
    gc.collect()
    assert not alive()


@pytest.mark.parametrize("port", ["payload", "feedback", "control"])
def test_a_flood_is_shed_and_counted_while_another_user_loses_nothing(port):
    (delivered, counted, growth), log = run_alone("flood", port)
    # A stall of the host leaves its mark on the heap, but the flood itself may not stay there.
    assert delivered == 300 and growth < 0.6 * 500 * counted
    assert len(log.splitlines()) < 200


def test_shedding_spares_the_payloads_that_have_room(rig):
    loop = Loop(rig)
    for _ in range(100):
        loop.post(0, [b"flood"] * 400)
        loop.post(1, [b"hello"])
    rig.top.start()
    wait_until(lambda: len(loop.heard[1]) == 100)
    counts = loop.station.framer.counts
    assert counts["dropped"] > 30_000 and counts["accepted"] + counts["dropped"] == 40_100


def test_only_code_can_make_the_scheduler_import(rig, tmp_path, monkeypatch):
    (tmp_path / "own_rules.py").write_text("def rule(problem):\n    return [2]\n")
    (tmp_path / "unasked.py").write_text("raise SystemExit\n")
    monkeypatch.syspath_prepend(tmp_path)
    scheduler = blocks.scheduler(2, algorithm="own_rules.rule")
    schedules = rig.hear(scheduler, "schedule")
    rig.top.start()
    post(scheduler, "control", pmt.to_pmt({"algorithm": "unasked.rule"}))
    for user, h in enumerate(rayleigh(3, 1, 2)):
        post(scheduler, "csi", messages.write_estimate(user, h))
    post(scheduler, "trigger")
    assert list(messages.read_schedule(schedules[0]).users) == [2]
    assert "algorithm must be one of" in scheduler.last_error
    scheduler.set_algorithm("nowhere.rule")
    assert "nowhere" in scheduler.last_error


def test_the_meter_counts_air_time_in_samples(rig):
    meter = blocks.goodput_meter(sample_rate=1e4, period=2.0)
    figures = rig.hear(meter, "goodput")
    rig.top.connect(stock.vector_source_c([0] * 20_000), meter)
    for port in ("offered", "payload"):
        post(meter, port, messages.write_payload(3, bytes(2500)))
    post(meter, "payload", plain_pdu([1j], user=3))
    rig.top.start()
    wait_until(lambda: meter.figures()["seconds"] > 1.999)
    assert meter.figures()["users"][0]["goodput"] == pytest.approx(1.0)
    assert meter.table().splitlines()[-1].split()[:3] == ["all", "1.00", "0.01"]
    told = messages.read_dict(figures[0])
    assert (list(told["users"]), list(told["user_goodput"])) == ([3], [pytest.approx(1.0)])
    assert meter.counts["rejected"] == 1


def test_the_meter_on_another_clock_tells_of_each_period_even_an_empty_one(rig):
    now, meter = [0.0], blocks.goodput_meter(1e3, cumulative=False, clock="host")
    meter.set_clock(lambda: now[0])
    figures = rig.hear(meter, "goodput")
    rig.top.start()
    post(meter, "offered", messages.write_payload(0, bytes(125)))
    wait_until(lambda: meter.handled == 1)
    now[0] = 0.25
    post(meter, "payload", messages.write_payload(0, bytes(125)))
    wait_until(lambda: meter.handled == 2)
    now[0] = 1.0
    first = messages.read_dict(figures[0])
    assert (first["goodput"], first["delay_p99_ms"]) == pytest.approx((1.0, 250), rel=0.003)
    now[0] = 2.0
    assert messages.read_dict(figures[1])["goodput"] == 0


def test_a_clock_that_is_set_back_does_not_silence_the_pipeline(rig):
    loop = Loop(rig, pipelined=True)
    counts = loop.station.framer.counts
    rig.top.start()
    wait_until(lambda: counts["schedules"] > 5)
    started, before = time.monotonic(), counts["schedules"]
    loop.station.framer.set_clock(lambda: time.monotonic() - started)
    wait_until(lambda: counts["schedules"] > before + 50)
