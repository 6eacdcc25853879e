"""What was written against a release, or saved with it, keeps working."""

import csv
import gzip
import json
import re
from functools import cache
from importlib import import_module
from inspect import ismodule
from pathlib import Path

import pytest
import yaml

from gr_ceus import aliases, blocks
from gr_ceus.channels import read_channels
from gr_ceus.cli import main
from gr_ceus.host.keys import read_key
from gr_ceus.recording import Recording
from tests.blocks.test_keys import joined
from tests.companion import compile_flowgraphs, run
from tests.helpers import ROOT, gr_ceus
from tests.release import surface
from tests.rigs import free_ports
from tools.definitions import BETTER_DEFAULTS

HERE = Path(__file__).parent
SURFACES = {path.parent.name: json.loads(path.read_text()) for path in HERE.glob("*/surface.json")}
each_release = pytest.mark.parametrize("release", sorted(SURFACES))


@cache
def today(part):
    return getattr(surface, part)()


@each_release
def test_names_and_arguments(release):
    for name, released in SURFACES[release]["callables"].items():
        listed = today("callables")[name]
        for was, now in zip(released, listed[: len(released)], strict=True):
            has_a_new_default = was[2] is None and now[:2] == was[:2]
            assert now == was or has_a_new_default, name
        # For 0.1.0, methods are listed without their arguments.
        is_unlisted_method = release == "0.1.0" and name.rpartition(".")[0] in today("callables")
        assert is_unlisted_method or all(each[2] for each in listed[len(released) :]), name


@each_release
@pytest.mark.parametrize("part", ["flags", "tables", "counters", "json_keys"])
def test_flags_rules_counters_and_keys(release, part):
    for name, released in SURFACES[release].get(part, {}).items():
        assert set(released) <= set(today(part)[name]), name


@each_release
def test_companions_parameters_and_ports(release):
    for name, released in SURFACES[release]["definitions"].items():
        now = today("definitions")[name]
        assert released["parameters"].keys() <= now["parameters"].keys(), name
        for key, default in released["parameters"].items():
            if now["parameters"][key] != default:  # then no saved flowgraph may be without it
                assert key in SURFACES["0.1.0"]["definitions"][name]["parameters"], name
                assert key in BETTER_DEFAULTS[name], name
        for side in ("inputs", "outputs"):
            count = len(released[side])
            assert now[side][:count] == released[side], name
            assert all(optional for _, optional in now[side][count:]), name


def test_parts_and_counters():
    station, user = blocks.transmitter(), blocks.receiver()
    for part, counters in [
        (station.scheduler, "users estimates schedules expired shed fallbacks"),
        (station.framer, "accepted sent queued dropped frames schedules timeouts late_schedules"),
        (station.precoder, "schedules clipped"),
        (station.clip_counter, "clipped"),
        (user.estimator, "headers bad_headers estimates"),
        (user.decoder, "headers bad_headers frames damaged_frames delivered lost frequency_offset"),
    ]:
        assert {"block", "rejected", "last_error", *counters.split()} <= part.status().keys()


@pytest.fixture(scope="module")
def scripts_of(tmp_path_factory):
    @cache
    def compiled(release):
        return compile_flowgraphs(sorted(release.glob("*.grc")), tmp_path_factory.mktemp("saved"))

    return compiled


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/*.grc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_saved_flowgraphs_compile_and_the_headless_ones_run(path, scripts_of, tmp_path):
    script = scripts_of(path.parent)[path]
    if path.stem == "loopback":
        counts = re.search(r"payloads by user: (.*)", run(script, "--port", free_ports(13)))[1]
        assert sum(yaml.safe_load(counts).values()) >= 500 and len(yaml.safe_load(counts)) == 3
    elif path.stem == "embedded_block":
        assert "(schedule_id . 3)" in run(script, "--port", free_ports(20))
    elif path.stem == "file_transfer":
        run(script, "--input-path", ROOT / "LICENSE", "--output-path", tmp_path / "copy")
        assert (tmp_path / "copy").read_bytes() == (ROOT / "LICENSE").read_bytes()


@pytest.mark.parametrize(
    "release, n_taken, n_scheduled, n_subcarriers, rate",
    [("0.2.0", 48, 16, 4, "6.36"), ("0.3.0", 33, 11, 104, "6.40")],
)
def test_a_recording_opens_whole_and_replays_as_it_ran(
    release, n_taken, n_scheduled, n_subcarriers, rate, tmp_path
):
    """From demo --testbed --users 3 --n-tx 2 --n-rx 1 --doppler-hz 5. That of 0.3.0 has compact
    estimates. They are kept compressed, as most of each is empty chunks.
    """
    path = tmp_path / "run.h5"
    path.write_bytes(gzip.decompress((HERE / release / "run.h5.gz").read_bytes()))
    with Recording(path) as recording:
        entries = list(recording.entries())
        assert recording.settings["doppler_hz"] == 5
    kinds = [type(entry).__name__ for entry in entries]
    assert (kinds.count("Taken"), kinds.count("Scheduled")) == (n_taken, n_scheduled)
    assert bool(entries[kinds.index("Taken")].estimate.compact) == (release != "0.2.0")
    assert read_channels(path).shape[1:] == (3, n_subcarriers, 1, 2)
    table = gr_ceus("replay", path).stdout
    assert re.search(rf"all +{rate}\n.*\nsame as live +{n_scheduled} of {n_scheduled}", table)


def test_a_key_file_of_0_3_0_still_admits_its_users(rig):
    """The key was made for this test, and guards nothing."""
    key_file = str(HERE / "0.3.0/feedback.key")
    *_, heard = joined(rig, key_file, key_file)
    assert heard[0] and read_key(key_file).decode() == Path(key_file).read_text().split()[-1]


def test_goodput_saves_all_that_0_3_0_did(tmp_path):
    words = "goodput --testbed --n-tx 2 --users 2 --n-rx 1 --seconds 0.06 --workers 1 --seeds 2"
    for name in ("goodput.csv", "goodput.json"):
        assert main([*words.split(), "--vary=snr-db=10,25", f"--output={tmp_path / name}"]) == 0
    folders = HERE / "0.3.0", tmp_path
    was, now = (list(csv.reader((x / "goodput.csv").read_text().splitlines())) for x in folders)
    assert [row[:2] for row in now] == [row[:2] for row in was]
    assert now[0][: len(was[0])] == was[0]
    was, now = (json.loads((x / "goodput.json").read_text()) for x in folders)
    assert (now["format_version"], now["options"]) == (was["format_version"], was["options"])
    for part in ("rows", "runs"):
        for old, new in zip(was[part], now[part], strict=True):
            assert {key: type(new[key]) for key in old} == {key: type(old[key]) for key in old}


def test_every_module_that_moved_is_found_by_its_old_path():
    for old, new in aliases.moves():
        today = vars(import_module(new))
        assert all(
            hasattr(import_module(old), name)
            for name in today
            if name[0] != "_" and not ismodule(today[name])
        ), old
    assert import_module("gr_ceus.station.scheduling").Scheduling.__name__ == "Scheduler"
    assert import_module("gr_ceus.link.fec.mcs").codec is import_module("gr_ceus.phy.fec").codec
    assert callable(import_module("gr_ceus.core.selection.coherence").coherent_stride)
    with pytest.raises(ModuleNotFoundError, match="gr_ceus.link.nothing"):
        import_module("gr_ceus.link.nothing")
