"""The `run` script, on a copy, and `doctor`. No test builds an environment or installs anything."""

import contextlib
import fcntl
import os
import shutil
import subprocess
import sys

import psutil
import pytest

from gr_ceus.host import versions
from tests.helpers import ROOT, wait_until


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "a checkout"
    for folder in ("gr_ceus", "grc"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("run", "pyproject.toml"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture
def ready_checkout(checkout):
    """Its .venv hands over to the interpreter of the tests."""
    script(checkout / ".venv/bin/python", f'exec "{sys.executable}" "$@"')
    (checkout / ".venv/pyvenv.cfg").write_text("home = /nowhere\n")
    checksum = subprocess.check_output("cksum <pyproject.toml", shell=True, cwd=checkout, text=True)
    (checkout / ".venv/ready").write_text(f"{checkout}  {checksum}")
    return checkout


def script(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(["#!/bin/sh", *lines, ""]))
    path.chmod(0o755)
    return path


def interpreter(path, gnuradio="3.10.5.1", python="3.10.12", numpy="1.24.0"):
    """The real one, reporting other versions. Asked to make a venv, it says so and fails."""
    disguise = (
        "import numpy, platform, runpy, sys; from gnuradio import gr; "
        f"gr.version = lambda: '{gnuradio}'; platform.python_version = lambda: '{python}'; "
        f"numpy.__version__ = '{numpy}'; runpy.run_path(sys.argv[1], run_name='__main__')"
    )
    return script(
        path,
        'case $1 in -c) exit ;; -m) echo "$0 would make a venv"; exit 1 ;; esac',
        f'exec "{sys.executable}" -c "{disguise}" "$@"',
    )


def run(checkout, *words, **environment):
    unset = ("GR_CEUS_PYTHON", "GRC_BLOCKS_PATH", "PYTHONPATH", "XDG_STATE_HOME")
    inherited = {name: value for name, value in os.environ.items() if name not in unset}
    done = subprocess.run(
        ["./run", *words],
        cwd=checkout,
        env=inherited | {"HOME": str(checkout.parents[1])} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=200,
    )
    return done.returncode, done.stdout


@pytest.mark.parametrize(
    ("version", "is_too_old"),
    [("3.10.1.1", True), ("v3.9.8.0-5-gabc", True), ("3.10.5", False), ("3.10.12.0", False)]
    + [("v3.11.0.0git-812-g1f2", False), ("g1f2e3d", False)],
)
def test_versions_compare_by_number(version, is_too_old):
    assert bool(versions.complaint("GNU Radio", version)) == is_too_old


@pytest.mark.parametrize(
    ("old", "named"),
    [
        ({"gnuradio": "3.10.1.1", "numpy": "1.21.5"}, ["GNU Radio 3.10.1.1", "NumPy 1.21.5"]),
        ({"python": "3.9.2"}, ["Python 3.9.2"]),
    ],
)
def test_old_versions_are_named_before_anything_is_made(checkout, old, named):
    python = interpreter(checkout.parent / "python3", **old)
    status, output = run(checkout, "demo", GR_CEUS_PYTHON=str(python))
    assert status == 1 and "conda create" in output and "venv" not in output.split("\n", 1)[1]
    assert [line.split(" is too old")[0].strip() for line in output.splitlines()[1:-1]] == named


def test_a_newer_installation_is_preferred_to_an_old_one(checkout):
    old = interpreter(checkout.parent / "old/python3", gnuradio="3.10.1.1")
    new = interpreter(checkout.parent / "new/python3")
    script(old.parent / "gnuradio-companion").write_text(f"#!{old}\n")
    _, output = run(checkout, "demo", PATH=f"{old.parent}:{new.parent}:{os.environ['PATH']}")
    assert f"{new} would make a venv" in output


def is_flock(process):
    with contextlib.suppress(psutil.Error):
        return process.name() == "flock"


def test_a_second_first_run_waits_for_the_set_up_under_way(ready_checkout):
    ready = ready_checkout / ".venv/ready"
    unfinished = ready.rename(ready.with_name("unfinished"))
    python = interpreter(ready_checkout.parent / "python3")
    with open(ready_checkout / "run") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        second = psutil.Popen(
            ["./run", "python", "-c", "print('it ran')"],
            cwd=ready_checkout,
            env=os.environ | {"GR_CEUS_PYTHON": str(python)},
            stdout=subprocess.PIPE,
            text=True,
        )
        wait_until(lambda: any(map(is_flock, second.children())))
        ready.write_text(unfinished.read_text().replace("  ", f" {python} ", 1))
    assert second.communicate(timeout=60)[0] == "it ran\n"


def test_the_doctor_passes_a_checkout_and_names_stale_blocks(ready_checkout):
    status, output = run(ready_checkout, "doctor")
    assert status == 0 and "PROBLEM" not in output and "./run grc opens" in output
    stale = ready_checkout.parent / "stale"
    stale.mkdir()
    (stale / "ceus_precoder.block.yml").write_text("id: ceus_precoder\n")
    paths = f"{ready_checkout}/grc:{stale}"
    status, output = run(ready_checkout, "doctor", GRC_BLOCKS_PATH=paths)
    assert status == 1 and f"PROBLEM  the blocks in {stale} are of another version" in output
    assert output.count("PROBLEM") == 1


def test_grcc_finds_the_blocks(ready_checkout):
    status, output = run(ready_checkout, "grcc", "-o", ".", ROOT / "examples/loopback.grc")
    assert status == 0, output
    assert "ceus.transmitter(" in (ready_checkout / "ceus_loopback.py").read_text()
