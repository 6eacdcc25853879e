import os
import signal
import socket
import subprocess

import numpy as np
import pmt
import psutil
import pytest
import zmq
from gnuradio import blocks as stock
from gnuradio import gr, zeromq

from gr_ceus import blocks, messages
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.messages.samples import Tag, tag_header
from gr_ceus.sim.air.process import SimulatorProcess
from gr_ceus.sim.air.propagation import Air, AirOptions
from gr_ceus.sim.loop.receiver_bank import receiver_bank
from tests.helpers import gr_ceus, group_is_gone, rayleigh, start, wait_until
from tests.rigs import free_ports, tag

ANY_PORT = "tcp://127.0.0.1:*"
X = (0.1 * rayleigh(6000, 2)).astype(np.complex64)


def air(seed=0, channel=None, **faults):
    options = ChannelOptions(**{"users": 2, "n_tx": 2, "n_rx": 1, "seed": seed} | (channel or {}))
    return Air(open_channel(options), AirOptions(**{"snr_db": 200} | faults), seed)


def heard(air, x=X):
    return air.carry(x)[0][0][:, 0]


def test_a_run_repeats_to_the_bit_however_it_is_split():
    faults = {
        "snr_db": 10,
        "coherence": 1700,
        "delay": 50,
        "cfo": 0.1,
        "chain_phase_drift": 1e4,
        "drop_every": 900,
    }
    one, other, reseeded = (
        air(seed, {"taps": 4, "doppler_hz": 100}, **faults) for seed in (0, 0, 1)
    )
    whole = heard(one)
    np.testing.assert_array_equal(
        np.concatenate([heard(other, part) for part in np.split(X, [1, 2, 700, 3000])]), whole
    )
    assert not np.isin(heard(reseeded), whole).any()


def test_each_fault_does_what_its_flag_says():
    clean, h = heard(air()), air().estimates()[0][0, 0, 0]
    np.testing.assert_allclose(clean, X @ h, atol=1e-6)
    noise = heard(air(snr_db=10, level_db=-20)) - clean
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(2 * 0.01 / 10, rel=0.05)
    late = air(delay=100)
    np.testing.assert_allclose(heard(late)[late.delays[0] :], clean, atol=1e-6)
    turned = heard(air(cfo=0.2)) * clean.conj()
    assert abs(np.angle(np.vdot(turned[:-1], turned[1:]))) == pytest.approx(
        2 * np.pi * 0.2 / 64, rel=1e-4
    )
    np.testing.assert_allclose(
        heard(air(clip=True), np.array([[3 - 2j, 0.5]], np.complex64)),
        [[1 - 1j, 0.5] @ h],
        atol=1e-6,
    )
    assert len(heard(air(drop_every=1000, drop_length=10))) == 5940
    chains = air(chain_phase_deg=30, chain_gain_db=2).estimates()[0] / air().estimates()[0]
    np.testing.assert_allclose(chains[0], chains[1], rtol=1e-5)
    assert (
        0 < np.abs(np.angle(chains, deg=True)).max() <= 30
        and 0 < np.abs(20 * np.log10(abs(chains))).max() <= 2
    )
    drifting = air(chain_phase_drift=10, chain_gain_drift=0.5, sample_rate=6000)
    heard(drifting)
    drift = drifting.estimates()[0] / air().estimates()[0]
    assert (
        0.1 < np.abs(np.angle(drift, deg=True)).max() <= 10
        and 0.01 < np.abs(20 * np.log10(abs(drift))).max() <= 0.5
    )
    stale = air(coherence=1000, estimate_delay=5500)
    heard(stale)
    np.testing.assert_array_equal(stale.estimates()[0], air().estimates()[0])
    big = {"n_tx": 64, "n_rx": 16}
    error = air(0, big, estimate_error_db=-10).estimates()[0] - air(0, big).estimates()[0]
    assert np.mean(np.abs(error) ** 2) == pytest.approx(0.1, rel=0.1)


def test_it_speaks_to_the_stock_zmq_blocks_with_tags_and_estimates(rig):
    sink = zeromq.push_sink(gr.sizeof_gr_complex, 2, ANY_PORT, 50, True)
    simulator = SimulatorProcess(
        f"--tx {sink.last_endpoint()} --port 0 --users 1 --n-tx 2 --n-rx 3 --snr-db 200 "
        "--pass-tags "
        "--coherence 4000 --estimates-every 4000 --estimates-port 0"
    )
    assert simulator.users[0].startswith("tcp://127.0.0.1:")
    marks = [tag(offset, "note", pmt.to_pmt({"at": offset})) for offset in (0, 3999, 5999)]
    rig.top.connect(stock.vector_source_c(X.ravel(), False, 2, marks), sink)
    (output,) = rig.record(
        zeromq.pull_source(gr.sizeof_gr_complex, 3, simulator.users[0], 50, True), 1, 3
    )
    estimates = rig.hear(zeromq.pull_msg_source(simulator.estimates, 50, False), "out")
    rig.top.start()
    wait_until(lambda: len(output.data()) == 18_000 and len(output.tags()) == 3)
    first, second = (messages.read_estimate(estimates[i]).h[0] for i in (0, 1))
    expected = np.vstack([X[:4000] @ first.T, X[4000:] @ second.T])
    np.testing.assert_allclose(np.reshape(output.data(), (-1, 3)), expected, atol=1e-6)
    assert [(t.offset, pmt.to_python(t.value)) for t in output.tags()] == [
        (at, {"at": at}) for at in (0, 3999, 5999)
    ]
    simulator.close()


@pytest.fixture
def simulate(sockets):
    """Starts the command between two sockets of the test's."""
    started = []

    def simulate(*words):
        push, pull, port = sockets.socket(zmq.PUSH), sockets.socket(zmq.PULL), free_ports(1)
        push.bind(ANY_PORT)
        address = push.getsockopt_string(zmq.LAST_ENDPOINT)
        started.append(
            start(
                "simulate",
                "--tx",
                address,
                "--port",
                port,
                "--users=1",
                "--n-tx=2",
                "--n-rx=1",
                *words,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return started[-1], push, pull, f"tcp://127.0.0.1:{port}"

    yield simulate
    for process in started:
        process.kill()
        process.communicate()


def line_with(process, text):
    return next(line for line in process.stderr if text in line)


def test_mismatches_are_named_and_survived(simulate):
    process, push, pull, output = simulate()
    pull.connect(output)
    push.send(tag_header(0, []) + bytes(16))
    assert "on at the transmitter's ZMQ sink, off here" in line_with(process, "pass_tags")
    push.send(bytes(24))
    assert "vectors of 2" in line_with(process, "vector length")
    push.send(np.vstack([rayleigh(32, 4)] * 5 + [rayleigh(200, 4, seed=1)]).astype(np.complex64))
    assert "have 4 antennas, but --n-tx is 2" in line_with(process, "vector length")
    push.send(np.full(20, np.nan, np.complex64))
    assert np.isfinite(np.frombuffer(pull.recv(), np.complex64)).sum() == 10


def test_short_messages_cannot_make_it_allocate(simulate):
    process, push, pull, output = simulate("--pass-tags")
    pull.connect(output)
    good = tag_header(0, []) + bytes(16)
    push.send(good)
    pull.recv()
    before = psutil.Process(process.pid).memory_info().vms
    gigabyte = b"\x0a\x0a\x08\0\0\0\x01\0"
    as_tag = tag_header(0, [Tag(0, pmt.serialize_str(pmt.intern("k")) + gigabyte + b"\x01")])
    for message, cause in [
        (gigabyte, "pass_tags"),
        (as_tag, "claims 134,217,728 values"),
        (good[:11] + b"\xff" * 8, "tags in 19 bytes"),
    ]:
        push.send(message)
        assert cause in line_with(process, "dropped a message")
    push.send(bytes(2**26 + 16))
    line_with(process, "reconnecting")
    wait_until(lambda: push.send(good) or pull.poll(100))
    with open(f"/proc/{process.pid}/status") as status:
        peak = next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmPeak"))
    assert peak - before < 200e6


def test_missing_peers_are_named_and_ctrl_c_ends_it(simulate):
    process, push, pull, output = simulate()
    line_with(process, "no samples yet")
    push.send(bytes(16))
    assert output in line_with(process, "nothing pulls")
    pull.connect(output)
    wait_until(lambda: push.send(bytes(16)) or pull.poll(100))
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(30) == 130 and process.stderr.read() == "gr-ceus simulate: interrupted\n"
    wait_until(lambda: group_is_gone(process))


def test_a_port_in_use_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        words = ["--users=1", f"--port={port}", f"--tx=tcp://127.0.0.1:{free_ports(1)}"]
        done = gr_ceus("simulate", *words)
        assert done.returncode == 1
        (line,) = done.stderr.splitlines()
        assert f"127.0.0.1:{port}" in line and "in use" in line
        with pytest.raises(OSError, match="in use"):
            SimulatorProcess(words)


def test_the_link_recovers_when_the_simulator_is_killed_and_restarted(rig):
    port, station, traffic, checker = (
        free_ports(2),
        blocks.transmitter(2, 2),
        blocks.traffic_source(2),
        blocks.traffic_sink(),
    )
    bank = receiver_bank([f"tcp://127.0.0.1:{port + user}" for user in (0, 1)], 1, 2)
    antennas, sink = (
        stock.streams_to_vector(gr.sizeof_gr_complex, 2),
        zeromq.push_sink(gr.sizeof_gr_complex, 2, ANY_PORT, 50, False, 4),
    )
    for antenna in (0, 1):
        rig.top.connect((station, antenna), (antennas, antenna))
    rig.top.connect(antennas, sink)
    for source, port_name, target in [
        (bank, "feedback", station),
        (station, "backlog", traffic),
        (traffic, "payload", station),
        (bank, "payload", checker),
    ]:
        rig.top.msg_connect(source, port_name, target, port_name)
    rig.held += [station, traffic, checker, bank]
    rig.top.start()
    for _ in range(2):
        simulator = SimulatorProcess(
            f"--tx {sink.last_endpoint()} --port {port} --users 2 --n-tx 2 --n-rx 1"
        )
        assert checker.wait_for(checker.counts["intact"] + 500, 60)
        timeouts = station.framer.counts["timeouts"]
        simulator.close()
        wait_until(lambda timeouts=timeouts: station.framer.counts["timeouts"] > timeouts)
    assert checker.counts["rejected"] == 0
