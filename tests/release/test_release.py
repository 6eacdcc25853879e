"""What was written against release 0.1.0, or saved with it, keeps working."""

import json
import re
from pathlib import Path

import pytest
import yaml

from gr_ceus import blocks
from tests.companion import compile_flowgraph, run
from tests.release import surface
from tests.rigs import free_ports

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())


def test_names_and_arguments():
    today = surface.callables()
    for name, released in RELEASED["callables"].items():
        for was, now in zip(released, today[name][: len(released)], strict=True):
            assert now == was or (was[2] is None and now[:2] == was[:2]), (
                name
            )  # a default may be new
        assert all(default for _, _, default in today[name][len(released) :]), name


@pytest.mark.parametrize("part", ["flags", "tables"])
def test_flags_rules_and_schemes(part):
    today = getattr(surface, part)()
    for name, released in RELEASED[part].items():
        assert set(released) <= set(today[name]), name


def test_companions_parameters_and_ports():
    today = surface.definitions()
    for name, released in RELEASED["definitions"].items():
        assert released["parameters"].items() <= today[name]["parameters"].items(), name
        for side in ("inputs", "outputs"):
            count = len(released[side])
            assert today[name][side][:count] == released[side], name
            assert all(optional for _, optional in today[name][side][count:]), name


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


@pytest.mark.parametrize("path", sorted(HERE.glob("saved/*.grc")), ids=lambda path: path.stem)
def test_saved_flowgraphs_compile_and_the_headless_ones_run(path, tmp_path):
    script = compile_flowgraph(path, tmp_path)
    if path.stem == "loopback":
        counts = re.search(r"payloads by user: (.*)", run(script, "--port", free_ports(13)))[1]
        assert sum(yaml.safe_load(counts).values()) >= 500 and len(yaml.safe_load(counts)) == 3
    elif path.stem == "embedded_block":
        assert "(schedule_id . 3)" in run(script, "--port", free_ports(20))
