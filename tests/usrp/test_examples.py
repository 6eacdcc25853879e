"""The two USRP examples as Companion generates them, on the real UHD and the virtual USRP."""

import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import blocks, gr, uhd

from benchmarks.ip import ping
from gr_ceus import usrp
from gr_ceus.host.keys import write_key
from gr_ceus.sim.air.process import SimulatorProcess
from tests.companion import run
from tests.helpers import ROOT, wait_until
from tests.rigs import free_ports


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts")
    paths = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    run(shutil.which("grcc"), "-o", folder, *ROOT.glob("examples/usrp_*.grc"), **paths)
    return folder


@pytest.fixture
def build(scripts, device):
    """Does what a script's `main` does before the start."""
    feedback, tops = f"tcp://127.0.0.1:{free_ports(1)}", []

    def build(end, keys, words="", port=0):
        script = runpy.run_path(scripts / f"ceus_usrp_{end}.py")
        words = ["--feedback", feedback, "--device", device(keys, port), *words.split()]
        options = script["argument_parser"]().parse_args(words)
        tops.append(top := script[f"ceus_usrp_{end}"](**vars(options)))
        script["snippets_main_after_init"](top)
        return top

    yield build
    for top in tops:
        top.stop()
        top.wait()


@pytest.mark.parametrize(
    "keys, words, n_tx, references",
    [
        ("b210", "--n-tx 1 --reference external", 1, ["external"]),
        ("n310", "", 4, ["internal"]),
        ("n310,boards=2", "--n-tx 8 --reference gpsdo", 8, ["gpsdo"] * 2),
        ("x310,boards=3", "--n-tx 3 --subdev A:0", 3, ["external"] * 3),
    ],
)
def test_the_command_line_fits_the_transmitter_to_the_radios(build, keys, words, n_tx, references):
    top = build("transmitter", keys, f"{words} --frequency 915M --gain 31 --antenna RX2")
    radio, boards = top.usrp, range(top.usrp.get_num_mboards())
    assert [radio.get_clock_source(each) for each in boards] == references
    assert [radio.get_time_source(each) for each in boards] == references
    for channel in range(n_tx):
        settings = (radio.get_center_freq, radio.get_gain, radio.get_antenna)
        assert [each(channel) for each in settings] == [915e6, 31, "RX2"]
    framer = top.transmitter.framer
    assert (framer.layout.n_tx, framer.timing.sample_rate) == (n_tx, 3.125e6)


@pytest.mark.parametrize(
    "keys, words, advice",
    [
        ("b210", "", "One B210 needs --n-tx 2"),
        ("b210,serial0=A,serial1=B", "--n-tx 2", "B210s and other USB radios cannot"),
        ("b210", "--n-tx 0", "from 1 to 64 antennas"),
        ("b210", "--n-tx 2 --reference atomic", "auto, internal, external, gpsdo"),
        ("x310,boards=2", "--reference internal", "drift apart"),
        ("n310,serial0=A,serial1=B", "", "opened 1 of the 2 devices"),
        ("x310,boards=2,no_pps=0", "", "Connect a PPS signal"),
        ("x310,boards=2,no_pps=1", "", "device 1 may not be getting a PPS"),
        ("x310,boards=2,no_reference=1", "", "device 1 failed to lock"),
    ],
)
def test_what_cannot_work_is_explained(build, capsys, monkeypatch, keys, words, advice):
    monkeypatch.setattr(usrp.devices, "_LOCK_SECONDS", 0.1)
    with pytest.raises((RuntimeError, IndexError, usrp.SetupError)) as caught:
        build("transmitter", keys, words)
    sys.excepthook(caught.type, caught.value, caught.tb)
    said = capsys.readouterr().err
    assert advice in said and "Traceback" not in said


def test_several_usb_radios_are_refused_before_any_is_opened():
    with pytest.raises(usrp.SetupError, match="names several devices"):
        usrp.check_request("type=b200,serial0=A,serial1=B", 4)


def test_a_script_finds_the_module_by_itself_and_ends_with_the_cure(scripts, module_path):
    words = ["--device", "type=virtual,model=b210", "--n-rx", "3"]
    done = subprocess.run(
        [sys.executable, scripts / "ceus_usrp_receiver.py", *words],
        env=os.environ | {"UHD_MODULE_PATH": str(module_path)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 1
    # UHD logs from a thread of its own, at any time.
    own = [line for line in done.stderr.splitlines() if not line.startswith("[INFO]")]
    assert own[-1].endswith("fewer channels than --n-rx.") and "Traceback" not in done.stderr


def test_rfnocs_words_are_known_and_other_errors_keep_their_traceback(device, capsys):
    seen = []
    sys.excepthook = lambda kind, error, at: seen.append(kind)
    usrp.explain_errors()
    sys.excepthook(KeyError, KeyError("other"), None)
    for side in ("TX", "RX"):
        sys.excepthook(KeyError, KeyError(f"LookupError: Invalid {side} channel: 2"), None)
        assert f"fewer channels than --n-{side.lower()}" in capsys.readouterr().err
    assert seen == [KeyError]


def test_coerced_rates_and_unequal_mixers_are_warned_of(build, monkeypatch):
    warnings = []
    monkeypatch.setattr(gr.logger, "warn", lambda self, line: warnings.append(line))
    build("receiver", "x310")
    assert not warnings
    station = build("transmitter", "n320,coarse_lo=1", "--n-tx 2 --frequency 2450000125")
    build("receiver", "n320")
    assert station.transmitter.framer.timing.sample_rate == 245.76e6 / 79
    rate, mixers, users_rate = warnings
    assert "--tx-rate 3110886.08" in rate and "125 Hz" in mixers and "3,110,886.08" in users_rate
    with pytest.raises(usrp.SetupError, match="too far"):
        build("receiver", "n320", "--tx-rate 5M")


@pytest.mark.parametrize("tx_rate", [0.5e6, 999_024.39, 1.1e6])
def test_resampling_keeps_the_outermost_subcarrier_clean(device, rig, tx_rate):
    source = uhd.usrp_source(device("b210"), uhd.stream_args(cpu_format="fc32", channels=[0]))
    [resampler] = usrp.match_rate(source, 1, 1e6, tx_rate)
    tone = np.exp(2j * np.pi * 26 / 64 * tx_rate / 1e6 * np.arange(4000))
    rig.top.connect(blocks.vector_source_c(tone), resampler, sink := blocks.vector_sink_c())
    rig.top.run()
    steady = np.array(sink.data()[500:1500]) * np.exp(-2j * np.pi * 26 / 64 * np.arange(1000))
    assert abs(steady.mean()) == pytest.approx(1, abs=0.01)
    assert steady.var() < 1e-5


@pytest.mark.parametrize("keys, n_tx", [("b210", 2), ("x310,boards=2", 4)])
def test_the_scripts_close_the_loop(build, tmp_path, keys, n_tx):
    write_key(key := str(tmp_path / "lab.key"))
    port, shared = free_ports(1), f"--samp-rate 500k --n-tx {n_tx} --key-file {key}"
    air = SimulatorProcess(
        f"--real-time --tx tcp://127.0.0.1:{port} --port 0 --users 2 --n-rx 1 --n-tx {n_tx} "
        "--sample-rate 5e5 --snr-db 30"
    )
    station = build("transmitter", keys, f"{shared} --lead-time 0.1", port)
    users = [
        build("receiver", "b210", f"{shared} --user {user}", int(address.rpartition(":")[2]))
        for user, address in enumerate(air.users)
    ]
    for top in (*users, station):
        top.start()
    for user, top in enumerate(users):
        assert top.checker.wait_for(200, 200)
        assert list(top.checker.intact_by_user) == [user] and not top.checker.counts["rejected"]
        assert top.usrp.min_output_buffer(0) > 4 * top.receiver.decoder.layout.frame_len
        wait_until(lambda top=top: "SINR" in top.monitor.line and "Mbit/s" in top.monitor.line)
    words = "2 of 2 users served", "ms old", "% of the air in use", "cost the multi-user gain"
    wait_until(lambda: all(each in station.monitor.line for each in words))
    assert 0.1 < station.transmitter.status()["estimate_age"] < 2
    air.close()


@pytest.fixture
def rehearsal(build):
    """Makes either end on a B210, for one user. Each ends before its test's namespaces do."""
    port, tops = free_ports(1), []
    air = SimulatorProcess(
        f"--real-time --tx tcp://127.0.0.1:{port} --port 0 --users 1 --n-rx 1 --n-tx 2 "
        "--sample-rate 5e5 --snr-db 30"
    )
    ports = {"transmitter": port, "receiver": int(air.users[0].rpartition(":")[2])}

    def start(end, words=""):
        words += " --lead-time 0.1 --n-users 1" * (end == "transmitter")
        tops.append(build(end, "b210", f"--samp-rate 500k --n-tx 2 {words}", ports[end]))
        tops[-1].start()
        return tops[-1]

    yield start
    for top in tops:
        top.stop()
        top.wait()
    air.close()


def test_with_ip_they_carry_pings_also_after_a_restart(namespaces, rehearsal):
    user = rehearsal("receiver", f"--ip --namespace {namespaces[1]}")
    station = rehearsal("transmitter", f"--ip --namespace {namespaces[0]}")
    for top in (station, user):
        wait_until(lambda: ping({"namespace": namespaces[0]}, "10.77.0.2", 3))
        top.stop()
        top.wait()
        top.start()
    wait_until(lambda: ping({"namespace": namespaces[1]}, "fd77:ce05::1", 3))
    assert not station.traffic.counts["offered"] and not user.interface.counts["unknown_version"]


def test_too_little_gain_and_too_much_show(rehearsal):
    user, station = rehearsal("receiver"), rehearsal("transmitter", "--gain 10")
    wait_until(lambda: "hears no frames" in user.monitor.line and "gain" in user.monitor.line)
    usrp.tune(station.usrp, 2, frequency=2.45e9, gain=-1, antenna="TX/RX", lo_offset=0)
    assert (station.usrp.get_gain(1), user.usrp.get_gain(0)) == (69.75, 38)
    assert user.checker.wait_for(20, 100)
    user.usrp.set_gain(60, 0)
    wait_until(lambda: "clip" in user.monitor.line)


@pytest.mark.parametrize(
    "keys, words, advice",
    [
        ("x410", "", "divided by 79, and an odd"),
        ("n320", "", "--samp-rate 3072000"),
        ("n310", "--samp-rate 5M", "divided by 25"),
        ("x410", "--samp-rate 3.072M", ""),
        ("x410,master_clock_rate=250e6", "", ""),
        ("x310", "--gain 50", "outside this radio's 0 to 37.5 dB"),
        ("b210", "--n-rx 2 --samp-rate 7.68M", ""),
        ("b210", "--n-rx 2 --samp-rate 10M", "the oscillator lies 0 Hz from the signal"),
    ],
)
def test_dividers_gains_and_offsets_suit_the_radio(build, monkeypatch, keys, words, advice):
    warnings = []
    monkeypatch.setattr(gr.logger, "warn", lambda self, line: warnings.append(line))
    assert build("receiver", keys, words).usrp.get_center_freq(0) == 2.45e9
    assert advice in warnings[0] if advice else not warnings


@pytest.mark.parametrize("end", ["transmitter", "receiver"])
@pytest.mark.parametrize(
    "words, advice",
    [
        ("--key-file /no/such.key", "cannot read key_file /no/such.key"),
        ("--ip --namespace nowhere", "there is no namespace 'nowhere'"),
    ],
)
def test_a_refusal_comes_without_a_traceback(build, capsys, end, words, advice):
    with pytest.raises((ValueError, OSError)) as caught:
        build(end, "n310", words)
    sys.excepthook(caught.type, caught.value, caught.tb)
    said = capsys.readouterr().err
    assert advice in said and "Traceback" not in said


def test_the_station_feeds_its_dashboard_and_names_a_user_who_leaves(rehearsal, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    user, station = rehearsal("receiver"), rehearsal("transmitter", "--dashboard")
    window, view = station.board._window, station.board._view
    wait_until(lambda: view().stream and any(x.mbps and x.delay_median_ms for x in view().periods))
    user.stop()
    wait_until(lambda: "payloads wait for user 0" in station.monitor.line)
    assert window.poll() is None
    station.stop()
    assert window.wait(60) == 0
