"""The two USRP examples as Companion generates them, on the stand-in."""

import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import blocks, gr, uhd

from gr_ceus import usrp
from tests.companion import run
from tests.helpers import ROOT, wait_until
from tests.rigs import free_ports

TWO = "--device addr0=a,addr1=b"


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts")
    paths = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    run(shutil.which("grcc"), "-o", folder, *ROOT.glob("examples/usrp_*.grc"), **paths)
    return folder


@pytest.fixture
def build(scripts, lab_of):
    """Does what a script's `main` does before the start."""
    feedback, tops = f"tcp://127.0.0.1:{free_ports(1)}", []

    def build(end, words=""):
        assert not isinstance(uhd.usrp_sink, type), "make a lab first, or UHD would seek radios"
        script = runpy.run_path(scripts / f"ceus_usrp_{end}.py")
        options = script["argument_parser"]().parse_args(["--feedback", feedback, *words.split()])
        tops.append(top := script[f"ceus_usrp_{end}"](**vars(options)))
        script["snippets_main_after_init"](top)
        return top

    yield build
    for top in tops:
        top.stop()
        top.wait()


@pytest.mark.parametrize(
    "model, words, n_tx, references",
    [
        ("B210", "--n-tx 2", 2, ["internal"]),
        ("B210", "--n-tx 1 --reference external", 1, ["external"]),
        ("N310", "", 4, ["internal"]),
        ("X310", TWO, 4, ["external"] * 2),
        ("N310", f"{TWO} --n-tx 8 --reference gpsdo", 8, ["gpsdo"] * 2),
        ("X310", f"{TWO},addr2=c --n-tx 3 --subdev A:0", 3, ["external"] * 3),
    ],
)
def test_the_command_line_fits_the_transmitter_to_the_radios(
    lab_of, build, model, words, n_tx, references
):
    lab = lab_of(model)
    top = build("transmitter", f"{words} --frequency 915M --gain 31 --antenna TX/RX0")
    devices = lab.sink.devices
    assert [(each.clock, each.pps) for each in devices] == [(each, each) for each in references]
    assert len({each.zero for each in devices}) == 1
    wanted = {"frequency": 915e6, "gain": 31, "antenna": "TX/RX0"}
    assert lab.sink.settings == dict.fromkeys(range(n_tx), wanted)
    assert top.transmitter.framer.layout.n_tx == n_tx
    assert lab.sink.per_device == (1 if "--subdev" in words else lab.sink.model.channels)


@pytest.mark.parametrize(
    "model, words, missing, advice",
    [
        ("B210", "", None, "One B210 needs --n-tx 2"),
        ("B210", "--device serial0=A,serial1=B", None, "B210s and other USB radios cannot"),
        ("B210", "--device serial0=A,serial1=B --n-tx 2", None, "USB radios cannot"),
        ("B210", "--device type=b200,serial0=A,serial1=B", None, "names several devices"),
        ("B210", "--n-tx 0", None, "from 1 to 64 antennas"),
        ("B210", "--n-tx 2 --reference atomic", None, "auto, internal, external, gpsdo"),
        ("X310", f"{TWO} --reference internal", None, "drift apart"),
        ("N310", TWO, "unreachable", "opened 1 of the 2 devices"),
        ("X310", TWO, "without_pps", "device 1 may not be getting a PPS"),
        ("X310", TWO, "without_reference", "device 1 failed to lock"),
    ],
)
def test_what_cannot_work_is_explained(
    lab_of, build, capsys, monkeypatch, model, words, missing, advice
):
    monkeypatch.setattr(usrp.devices, "_LOCK_SECONDS", 0.1)
    lab = lab_of(model)
    if missing:
        getattr(lab, missing).add(1)
    with pytest.raises((RuntimeError, usrp.SetupError)) as caught:
        build("transmitter", words)
    sys.excepthook(caught.type, caught.value, caught.tb)
    said = capsys.readouterr().err
    assert advice in said and "Traceback" not in said


def test_a_script_ends_with_the_cure(scripts):
    script = scripts / "ceus_usrp_receiver.py"
    done = subprocess.run(
        [sys.executable, "-m", "tests.usrp.stand_in", "B210", script, "--n-rx", "3"],
        cwd=ROOT,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 1
    assert done.stderr.endswith("fewer channels than --n-rx.\n") and "Traceback" not in done.stderr


def test_other_errors_keep_their_traceback(lab_of):
    seen = []
    sys.excepthook = lambda kind, error, at: seen.append(kind)
    usrp.explain_errors()
    sys.excepthook(KeyError, KeyError("other"), None)
    assert seen == [KeyError]


def test_coerced_rates_and_unequal_mixers_are_warned_of(lab_of, build, monkeypatch):
    warnings = []
    monkeypatch.setattr(gr.logger, "warn", lambda self, line: warnings.append(line))
    lab_of("X310", "X310")
    build("transmitter", TWO), build("receiver")
    assert not warnings
    lab_of("N320", "N320").mixer_hz[1] = 12.5
    station, _ = build("transmitter", "--n-tx 2"), build("receiver")
    assert station.transmitter.framer.timing.sample_rate == 245.76e6 / 246
    rate, mixers, users_rate = warnings
    assert "--tx-rate 999024.39" in rate and "12.5 Hz" in mixers and "999,024.39" in users_rate
    with pytest.raises(usrp.SetupError, match="too far"):
        build("receiver", "--tx-rate 5M")


@pytest.mark.parametrize("tx_rate", [0.5e6, 999_024.39, 1.1e6])
def test_resampling_keeps_the_outermost_subcarrier_clean(lab_of, rig, tx_rate):
    lab_of("B210")
    source = uhd.usrp_source("", uhd.stream_args(cpu_format="fc32", channels=[0]))
    [resampler] = usrp.match_rate(source, 1, 1e6, tx_rate)
    tone, sink = (
        np.exp(2j * np.pi * 26 / 64 * tx_rate / 1e6 * np.arange(4000)),
        blocks.vector_sink_c(),
    )
    rig.top.connect(blocks.vector_source_c(tone), resampler, sink)
    rig.top.run()
    steady = np.array(sink.data()[500:1500]) * np.exp(-2j * np.pi * 26 / 64 * np.arange(1000))
    assert abs(steady.mean()) == pytest.approx(1, abs=0.01)
    assert steady.var() < 1e-5


@pytest.mark.parametrize(
    "model, station_words, user_words",
    [
        ("B210", "--n-tx 2", ["--n-tx 2", "--n-tx 2 --antenna TX/RX"]),
        ("N320", TWO, ["--tx-rate 249756.10 --n-rx 2", "--samp-rate 249756.097561"]),
    ],
    ids=["one B210", "two N320s at a coerced rate"],
)
def test_the_scripts_close_the_loop(lab_of, build, model, station_words, user_words):
    lab = lab_of(model, "B210")
    station = build("transmitter", f"--samp-rate 250k {station_words}")
    users = [
        build("receiver", f"--samp-rate 250k --user {user} {words}")
        for user, words in enumerate(user_words)
    ]
    for top in (station, *users):
        top.start()
    for user, top in enumerate(users):
        assert top.checker.wait_for(100, 200)
        assert list(top.checker.intact_by_user) == [user] and not top.checker.counts["rejected"]
        assert abs(top.receiver.decoder.status()["clock_ppm"]) < 20
    for top in (station, *users):
        wait_until(lambda top=top: "SINR" in top.monitor.line and "Mbit/s" in top.monitor.line)
    wait_until(lambda: "2 of 2 users served" in station.monitor.line)
    assert not lab.sink.tag_faults
    assert lab.sink.time_readings < lab.now() + 10
