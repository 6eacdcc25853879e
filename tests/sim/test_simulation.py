import gc
import inspect
import time

import numpy as np
import pmt
import psutil
import pytest
import yaml
from gnuradio import blocks as stock
from gnuradio import gr, pdu

from gr_ceus import blocks, messages
from gr_ceus.sim.loop.simulation import simulation
from tests.helpers import ROOT, rayleigh, wait_until

FILE = np.random.default_rng(0).bytes(30_001)


@pytest.fixture(autouse=True)
def no_stale_sockets():
    """Until they are collected they keep trying their ports, which another test may be given."""
    yield
    gc.collect()


def close_the_loop(top, air, n_tx=2, **arguments):
    station = blocks.transmitter(n_tx, **{"pipelined": True, "lead_time": 0} | arguments)
    for antenna in range(n_tx):
        top.connect((station, antenna), (air, antenna))
    top.msg_connect(air, "feedback", station, "feedback")
    return station


def feed(top, source, station):
    top.msg_connect(source, "payload", station, "payload")
    top.msg_connect(station, "backlog", source, "backlog")


def send_file(top, station, user, repeat=False):
    source = blocks.byte_source(user)
    top.connect(stock.vector_source_b(list(FILE), repeat), source)
    feed(top, source, station)


def mean_sinr_db(quality):
    """Over the next reports."""
    first = len(quality)
    return np.mean(
        [messages.read_dict(quality[first + i])["measured_sinr_db"] for i in range(20, 40)]
    )


def test_three_blocks_are_a_simulation_that_can_be_steered_and_locked(rig):
    air = simulation(2, 3, [1, 2, 1], snr_db=35, multipath=True, chosen_users=[2, 0])
    station = close_the_loop(rig.top, air, fairness="proportional", queue_length=16, timeout=5)
    feed(rig.top, blocks.traffic_source(3, 1500), station)
    checker = blocks.traffic_sink()
    rig.top.msg_connect(air, "payload", checker, "payload")
    ports = {"user_payload0": 2, "user_payload1": 0, "symbols0": 2, "symbols1": 0, "symbols": 2}
    heard = {port: rig.hear(air, port) for port in ports}
    quality = rig.hear(station, "quality")
    rig.top.start()
    still = mean_sinr_db(quality)
    air.set_doppler_hz([1, 2])
    assert "doppler_hz must be one value, or one for each of 3 users" in air.status()["last_error"]
    air.set_doppler_hz([300, 300, 300])
    assert mean_sinr_db(quality) < still - 8
    air.set_doppler_hz(0)
    air.set_snr_db(10)
    for _ in range(2):
        rig.top.lock()
        rig.top.unlock()
        assert checker.wait_for(checker.counts["intact"] + 10, timeout=60)
    assert 0 < mean_sinr_db(quality) < still - 8
    assert sorted(checker.intact_by_user) == [0, 1, 2] and not checker.counts["rejected"]
    for port, user in ports.items():
        assert {messages.read_pdu(each)[0]["user"] for each in heard[port].all()} == {user}


def test_an_idle_user_does_not_let_the_transmitter_outrun_a_slow_one(rig):
    air = simulation(2, 2, 1)
    station = close_the_loop(rig.top, air, skip_empty=True, timeout=20)
    send_file(rig.top, station, user=0, repeat=True)
    reader, lags = air.receivers[0].decoder.mac.receiver, []

    def read_slowly(header, *rest, read=reader.read):
        time.sleep(0.015)
        lags.append(station.framer.counts["frames"] - header.frame)
        return read(header, *rest)

    reader.read = read_slowly
    rig.top.start()
    wait_until(lambda: len(lags) > 80)
    assert max(lags) <= 16  # twice the frames in flight, and those that a receiver may have waiting


@pytest.mark.parametrize(
    "options, pacing",
    [
        ("--delay 300 --clock-ppm 20", {"pipelined": False}),
        ("--real-time", {"lead_time": 0.3}),
    ],
)
def test_a_file_reaches_stock_blocks_and_the_flowgraph_ends(rig, options, pacing):
    air = simulation(2, 2, 1, snr_db=30, sample_rate=3e5, options=options)
    station = close_the_loop(rig.top, air, sample_rate=3e5, timeout=5, retries=100, **pacing)
    send_file(rig.top, station, user=1)
    chooser = pdu.pdu_filter(pmt.intern("user"), pmt.from_long(1))
    joiner, copy = pdu.pdu_to_tagged_stream(gr.types.byte_t, "length"), stock.vector_sink_b()
    rig.top.msg_connect(air, "payload", chooser, "pdus")
    rig.top.msg_connect(chooser, "pdus", joiner, "pdus")
    rig.top.connect(joiner, copy)
    rig.top.run()
    assert bytes(copy.data()) == FILE


def test_every_sample_is_carried_before_it_ends_and_the_process_goes_with_the_block(tmp_path):
    np.save(tmp_path / "a file.npy", rayleigh(1, 2, 3))
    air = simulation(1, 0, 0, channel_file=tmp_path / "a file.npy", axes="tx,rx,user")
    assert air.simulator.antennas == [2, 2, 2]
    top, process = gr.top_block(), psutil.Process(air.simulator.process.pid)
    top.connect(stock.null_source(8), stock.head(8, 1_000_000), air)
    top.run()
    assert [each.decoder.nitems_read(0) for each in air.receivers] == [1_000_000] * 3
    del top, air
    gc.collect()
    assert not process.is_running()


def test_a_series_of_runs_leaves_no_threads_or_sockets():
    process, left = psutil.Process(), []
    for _ in range(2):
        top, air = gr.top_block(), simulation(2, 2)
        station = close_the_loop(top, air)
        top.start()
        wait_until(lambda station=station: station.framer.counts["schedules"])
        top.stop()
        top.wait()
        del top, air, station
        gc.collect()
        left.append((process.num_threads(), process.num_fds()))
    threads, files = left[0]
    wait_until(lambda: process.num_threads() <= threads and process.num_fds() <= files)


def test_a_simulator_that_dies_is_named_and_the_flowgraph_ends(rig):
    air = simulation(2, 1, 1)
    station = close_the_loop(rig.top, air, timeout=0.1)
    send_file(rig.top, station, user=0, repeat=True)
    payloads = rig.hear(air, "payload")
    rig.top.start()
    payloads[0]
    air.simulator.process.kill()
    rig.top.wait()
    assert air.status()["last_error"] == "simulator: it has ended (exit status -9)"


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"n_users": 3, "n_rx": [1, 2]}, "n_rx must be one value, or one for each of 3 users"),
        ({"channel_file": "no--users.npy"}, "no--users.npy"),
        ({"n_users": 2, "chosen_users": [2]}, "each of chosen_users must be"),
        ({"options": "--cfo lots"}, "--cfo must be"),
        ({"options": "--cfo"}, "--cfo needs a value"),
        ({"options": "--port 1"}, "--port is no channel option or impairment"),
        ({"options": "--snr-db=3"}, "give --snr-db as the block's own snr_db"),
        ({"doppler_hz": -1}, "doppler_hz must be"),
        ({"cp_len": 1}, "cp_len must be"),
    ],
)
def test_bad_arguments_are_named_and_leave_no_process(arguments, cause):
    before = set(psutil.Process().children())
    with pytest.raises(ValueError, match=cause):
        simulation(**arguments)
    assert set(psutil.Process().children()) <= before


def test_the_definition_agrees_with_the_class():
    described = yaml.safe_load((ROOT / "grc" / "ceus_simulation.block.yml").read_text())
    defaults = {
        p["id"]: p["default"]
        and (p["default"] if p["dtype"] == "string" else eval(str(p["default"])))
        for p in described["parameters"]
    }
    assert defaults == {k: p.default for k, p in inspect.signature(simulation).parameters.items()}
    assert all(eval(condition[2:-1], dict(defaults)) for condition in described["asserts"])
    assert all(f"{port['id']}:" in described["documentation"] for port in described["outputs"])
