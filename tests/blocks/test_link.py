"""The transmitter's real samples, through faults, into the receiver."""

import time

import numpy as np
import pmt
import pytest
import scipy.signal
from gnuradio import gr
from gnuradio.blocks import vector_sink_f
from threadpoolctl import ThreadpoolController

import gr_ceus
from gr_ceus import blocks, messages
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.phy.grid import antennas_in
from gr_ceus.sim.air.propagation import Air, AirOptions
from tests.helpers import rayleigh, wait_until
from tests.rigs import OpenEnded, Rig, pdu, post, run_alone

CHANNEL = ChannelOptions(users=2, n_tx=4, wideband=True)
FRAMES = 8


def new_air(**faults):
    return Air(open_channel(CHANNEL), AirOptions(snr_db=25, **faults), 0)


def bare_burst(layout):
    return layout.burst_lead_in + layout.ndp_symbols + layout.burst_tail


@pytest.fixture(scope="module")
def sent():
    """A sounding, a burst of data for two users, and the next sounding."""
    rig = Rig(gr.top_block())
    station = blocks.transmitter(
        4, 2, data_frames=FRAMES, timeout=1000, sample_rate=1e6, margin_db=-5
    )
    sinks, started = rig.record(station, 4), time.time()
    payloads = [np.random.default_rng(i).bytes(300) for i in range(200)]
    for user in (0, 1):
        for payload in payloads:
            post(station.framer, "payload", messages.write_payload(user, payload))
    rig.top.start()
    h, noise_var = new_air().estimates()
    for user in (0, 1):
        post(station.scheduler, "csi", messages.write_estimate(user, h[user], noise_var))
    layout = station.framer.layout
    length, station.first_burst = layout.frame_len, bare_burst(layout) * layout.symbol_len
    total = 2 * station.first_burst + FRAMES * length
    wait_until(lambda: all(sink.nitems_read(0) >= total for sink in sinks))
    rig.stop()
    station.samples = np.array([sink.data() for sink in sinks], np.complex64).T.copy()
    station.tags, station.started, station.length = [sink.tags() for sink in sinks], started, length
    station.payloads = payloads[: station.framer.queues.sent[0]]
    return station


def receive(rig, samples, **options):
    receiver = blocks.receiver(0, 2, 4, **options)
    source = OpenEnded(samples)
    for antenna in (0, 1):
        rig.top.connect((source, antenna), (receiver, antenna))
    rig.held += [receiver, source]
    payloads, feedback = rig.hear(receiver, "payload"), rig.hear(receiver, "feedback")
    rig.top.start()
    parts = receiver.decoder, receiver.estimator
    wait_until(lambda: all(part.nitems_read(0) == len(samples) for part in parts))
    counts = receiver.decoder.counts
    wait_until(
        lambda: (
            len(payloads) == counts["delivered"]
            and len(feedback) == counts["frames"] + receiver.estimator.counts["estimates"]
        )
    )
    reports = [messages.read_report(m) for m in feedback.all() if messages.is_report(m)]
    estimates = [messages.read_estimate(m) for m in feedback.all() if not messages.is_report(m)]
    return [messages.read_payload(m)[1] for m in payloads.all()], reports, estimates


def test_bursts_follow_uhds_rules(sent):
    by_key, first = {}, sent.first_burst
    for tag in sent.tags[0]:
        by_key.setdefault(pmt.symbol_to_string(tag.key), []).append(tag)
    assert not any(sent.tags[1:]) and not {"tx_sob", "tx_eob"} & by_key.keys()
    lengths = [(tag.offset, pmt.to_long(tag.value)) for tag in by_key["packet_len"]]
    assert lengths == [(0, first), (first, first + FRAMES * sent.length)]
    assert len(sent.samples) == sum(length for _, length in lengths)
    assert [tag.offset for tag in by_key["tx_time"]] == [0, first]
    times = []
    for tag in by_key["tx_time"]:
        whole, fraction = pmt.tuple_ref(tag.value, 0), pmt.tuple_ref(tag.value, 1)
        assert pmt.is_uint64(whole) and pmt.is_real(fraction) and 0 <= pmt.to_double(fraction) < 1
        times.append(pmt.to_uint64(whole) + pmt.to_double(fraction))
    assert times[0] >= sent.started + 0.02 and times[1] >= times[0] + first / 1e6
    assert len(by_key["schedule"]) == FRAMES
    assert (
        np.abs(sent.samples.view(np.float32)).max() < 1 and sent.clip_counter.counts["clipped"] == 0
    )
    level_db = 10 * np.log10(np.mean(np.abs(sent.samples[sent.samples.any(axis=1)]) ** 2) * 64 / 52)
    assert level_db == pytest.approx(-18, abs=0.3)


def test_a_frame_shows_its_vector_length(sent):
    assert antennas_in(sent.samples.ravel(), 64) == 4
    assert antennas_in(sent.samples[:, :3].ravel(), 64) == 3
    for other in (sent.samples[2000:].ravel(), np.zeros(9999), np.ones(9999)):
        assert antennas_in(other, 64) is None


def test_the_clip_counter_counts(rig):
    counter = blocks.clip_counter(2)
    rig.play([[0.5, 1.5j, 2 + 2j], [1, -1.1, 0]], counter)
    rig.top.run()
    assert counter.counts["clipped"] == 3


@pytest.mark.parametrize("faults", [{}, {"cfo": 0.2, "delay": 5000, "clip": True}, {"cfo": 0.9}])
def test_payloads_arrive_from_the_samples_alone(rig, sent, faults):
    air = new_air(**faults)
    payloads, reports, estimates = receive(rig, air.carry(sent.samples)[0][0])
    assert payloads == sent.payloads and len(payloads) > 20
    assert [report.frame for report in reports] == list(range(1, FRAMES + 1))
    h, noise_var = air.estimates()
    measured, true = (
        np.abs(estimates[0].h) / estimates[0].noise_var ** 0.5,
        np.abs(h[0]) / noise_var**0.5,
    )
    assert np.linalg.norm(measured - true) < 0.05 * np.linalg.norm(true)


def test_a_sample_clock_off_by_20_ppm_a_dc_offset_and_nan(rig, sent):
    y = new_air(delay=3000).carry(sent.samples)[0][0]
    y = np.vstack([y, np.zeros((-len(y) % 50_000, 2))])
    y = scipy.signal.resample(y, len(y) + len(y) // 50_000) + 0.02
    y[3] = np.nan
    assert receive(rig, y)[0] == sent.payloads


@pytest.mark.parametrize(("where", "dropped"), [(3.01, 7), (3.5, 100), (3.98, 2000), (3.3, 20_000)])
def test_lock_returns_with_the_first_whole_frame_after_dropped_samples(rig, sent, where, dropped):
    layout = sent.framer.layout
    first_sync = sent.first_burst + (layout.burst_lead_in + layout.lead_in) * layout.symbol_len
    y, at = new_air(cfo=0.2).carry(sent.samples)[0][0], first_sync + int((where - 1) * sent.length)
    payloads, reports, _ = receive(rig, np.delete(y, slice(at, at + dropped), axis=0))
    first_whole = 1 - (first_sync - at - dropped) // sent.length
    assert {report.frame for report in reports if not report.damaged} >= {
        1,
        2,
        *range(first_whole, FRAMES + 1),
    }
    assert set(payloads) <= set(sent.payloads) and payloads[-1] == sent.payloads[-1]


def test_noise_and_a_tone_are_no_frames(rig):
    samples = (
        0.01 * rayleigh(300_000, 2)
        + np.exp(0.3j * np.arange(300_000))[:, None] * (np.arange(300_000) > 200_000)[:, None]
    )
    assert receive(rig, samples) == ([], [], [])
    assert rig.held[0].decoder.status()["bad_headers"] <= 2


def test_the_framer_accounts_for_every_payload_and_survives_bad_input(rig):
    framer = blocks.framer(2, data_symbols=32, data_frames=1, sounding=False, queue_length=50)
    rig.record(framer, 2, 64)
    status = rig.hear(framer, "status")
    for _ in range(60):
        post(framer, "payload", messages.write_payload(0, bytes(100)))
    for bad in (
        pmt.PMT_NIL,
        pdu([1j], user=0),
        messages.write_payload(70_000, b""),
        messages.write_payload(0, bytes(20_000)),
    ):
        post(framer, "payload", bad)
    post(framer, "schedule", messages.write_schedule(gr_ceus.schedule(rayleigh(2, 1, 3), 100.0)))
    post(
        framer,
        "report",
        messages.write_report(messages.Report(0, 9, np.array([0]), np.array([1.0]), False)),
    )
    post(framer, "schedule", messages.write_schedule(gr_ceus.schedule(rayleigh(1, 1, 2), 1000.0)))
    rig.top.start()
    counts = status.status_when("schedules", 1)
    assert (counts["rejected"], counts["dropped"], counts["accepted"]) == (6, 10, 50)
    assert (
        counts["sent"] > 0 and counts["queued"] == framer.queues.backlog()[0] == 50 - counts["sent"]
    )


def test_the_framer_sounds_again_and_ignores_a_late_answer(rig):
    framer = blocks.framer(2, data_symbols=32, timeout=0.01)
    rig.record(framer, 2, 64)
    rig.top.start()
    wait_until(lambda: framer.counts["timeouts"] >= 2)
    post(
        framer,
        "schedule",
        messages.write_schedule(gr_ceus.schedule(rayleigh(1, 1, 2), 100.0), frame=0),
    )
    wait_until(lambda: framer.counts["late_schedules"] == 1)
    assert framer.counts["schedules"] == 0


def test_bursts_are_timed_by_the_radios_clock_and_never_overlap(rig):
    framer = blocks.framer(1, data_symbols=32, timeout=0.001, sample_rate=1e6, lead_time=0.25)
    framer.set_clock(lambda: 7.5)
    (sink,) = rig.record(framer, 1, 64)
    rig.top.start()
    wait_until(lambda: sink.nitems_read(0) >= 2 * bare_burst(framer.layout))
    times = [pmt.to_python(tag.value) for tag in sink.tags() if str(tag.key) == "tx_time"]
    assert times[:2] == [
        (7, 0.75),
        (7, pytest.approx(0.75 + (bare_burst(framer.layout) + 1) * 80 / 1e6)),
    ]


def test_tags_stay_in_place_when_the_flowgraph_is_started_again(rig):
    framer = blocks.framer(1, data_symbols=32, timeout=1000)
    (sink,) = rig.record(framer, 1, 64)
    for _ in range(2):
        sink.reset()
        rig.top.start()
        wait_until(lambda: len(sink.data()) == 64 * bare_burst(framer.layout))
        rig.stop()
        assert (
            sorted(tag.offset for tag in sink.tags()) == [0, 0] + [framer.layout.burst_lead_in] * 2
        )


def test_the_probe_shows_who_is_served(rig):
    probe, sinks = blocks.schedule_probe(3, 2), [vector_sink_f(2), vector_sink_f(3)]
    for port, sink in enumerate(sinks):
        rig.top.connect((probe, port), sink)
    rig.held.append(probe)
    plan = gr_ceus.precode(rayleigh(3, 2, 2), [1], 100.0)
    post(probe, "schedule", messages.write_schedule(plan))
    rig.top.start()
    wait_until(lambda: all(sink.data() for sink in sinks))
    assert sinks[0].data()[:2] + sinks[1].data()[:3] == pytest.approx(
        [0, plan.sum_rate, 0, plan.sum_rate, 0]
    )


def test_blas_keeps_to_one_thread_while_any_receiver_runs_unless_the_user_chose():
    if not ThreadpoolController().select(user_api="blas").info():
        pytest.skip("NumPy has the reference BLAS here, which has no threads")
    assert run_alone("blas_threads")[0] == [1, 1, 2]
    assert run_alone("blas_threads", "2")[0] == [2, 2, 2]
