"""Every command and snippet of the README and the manual, run page by page and in order."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from gr_ceus.blocks import monitor
from gr_ceus.mac.config import RECOMMENDED
from gr_ceus.phy.fec import codec
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.tx.frames import FrameBuilder
from tests.helpers import ROOT
from tests.rigs import free_ports
from tools import generate
from tools.pictures import Element, resource_grid

PAGES = {path.stem: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
BLOCKS = {
    page: found
    for page, text in PAGES.items()
    if (found := re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL))
}
SMALL = "--users 4 --n-tx 2 --n-rx 1"
BRIEF = f"{SMALL} --seconds 0.05 --warm-up 0"
SHORTER = {
    r"^\./run demo(?!.*(--seconds|--channels)).*?(?= #|$)": rf"\g<0> {SMALL} --schedules 12",
    r"^(\./run demo.*)--seconds 0.6 --warm-up 0.3": r"\1--seconds 0.3 --warm-up 0.15",
    r"^\./run (sweep.* --draws) \d+": r"./run \1 4",
    r"^\./run sweep.*--fairness.*": r"\g<0> --slots 5 --workers 1",
    r"^sudo ": "",
    r"^\./run sweep(?!.*(--draws|myrules)).*": r"\g<0> --draws 4",
    r"^\./run reproduce": r"\g<0> --draws 2 --most-users 20",
    r"^\./run goodput.*": rf"\g<0> {BRIEF} --seeds 1 --workers 1",
    r"--vary algorithm=\S+": "--vary algorithm=chordal",
    r"^\./run doppler.*": rf"\g<0> --doppler-hz 0 --seeds 1 --workers 1 --demo='{BRIEF}'",
    r"^\./run demo.*--(traffic|min-rates).*": rf"\g<0> {BRIEF}",
    r"3full\+7voice": "1full+3voice",
    r"0,5,10,25": "0",
    r"-c 10000000": "-c 100000",
    r"/tmp\b": ".",
    r"^\./run grc ": "./run grcc -o . ",  # in place of the window
    r"ceus_loopback.py": r"\g<0> --port $PORT --payloads 50",
}
# These never end, or need fixed ports or radios, so only their flags are checked here. They run in
# tests/sim, tests/ip and tests/usrp.
SERVERS = re.compile(r"\./run (simulate|network|python (\./)?ceus_(udp|usrp_\w+)\.py)")
# The first is this very run, the second takes ten minutes, .ci/check-install does as the
# next do, and conda is not at hand.
NOT_RUN = re.compile(r"\./run (test|bench)|~/ceus|.*\bconda\b")
HELP = """check_flags() {
    local help
    [ "$2" = python ] && help=$("$1" "$2" "$3" --help) || help=$("$1" "$2" --help)
    for word in "$@"; do [[ $word != --* ]] || grep -q -e "$word\\b" <<<"$help"; done
}"""


def script_of(page):
    """For bash. Each line's output follows a line of three dashes."""
    lines = ["set -euo pipefail", HELP]
    for place, (language, text) in enumerate(BLOCKS[page]):
        if language == "python":
            saved = {"tutorial": "myrules.py", "paper": "mine.py"}
            name = saved.get(page, f"snippet_{place}.py")
            lines += [f"cat > {name} <<'END'\n{text}END", "echo ---", f"./run python {name}"]
            continue
        for line in re.sub(r"\\\n +", "", text).splitlines():
            if NOT_RUN.match(line) or "-m venv" in line:
                continue
            for slow, short in SHORTER.items():
                line = re.sub(slow, short, line)
            lines += ["echo ---", "check_flags " * bool(SERVERS.match(line)) + line]
    return "\n".join(lines)


def follow(page, folder):
    """What each command or snippet of a page printed."""
    for name in ("examples", "LICENSE"):
        (folder / name).symlink_to(ROOT / name)
    (folder / "run").write_text(f'#!/bin/sh\nexec "{ROOT}/run" "$@"\n')
    (folder / "run").chmod(0o755)
    done = subprocess.run(
        ["bash", "-c", script_of(page)],
        cwd=folder,
        env=os.environ | {"PORT": str(free_ports(13))},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:]
    return done.stdout


@pytest.mark.parametrize("page", sorted(BLOCKS.keys() - {"tutorial", "README"}))
def test_a_pages_commands_and_snippets_run(page, tmp_path):
    assert "Traceback" not in follow(page, tmp_path)


def test_the_readme_shows_the_example_as_it_is(tmp_path):
    assert (ROOT / "examples/schedule_and_precode.py").read_text() in PAGES["README"]
    assert follow("README", tmp_path).endswith("[0 2]\n")


def test_the_tutorials_commands_do_what_it_says(tmp_path):
    said = follow("tutorial", tmp_path)
    assert re.search(r"```text\n(.*?)```", PAGES["tutorial"], re.DOTALL)[1] in said
    demos = [part for part in said.split("---\n") if "Where the sum rate went" in part]
    assert [len(re.findall(r"^\d ", demo, re.M)) for demo in demos] == [10, 10]
    still, walking = map(float, re.findall(r"^Goodput (\S+)", said, re.M))
    assert still / 2 < walking < still
    rates = re.findall(r"^(\S+) +20 +(\d+) +200 +(\S+)", said, re.M)
    rate = {(name[0], users): float(value) for name, users, value in rates}
    assert rate["c", "40"] - rate["m", "40"] > rate["c", "10"] - rate["m", "10"] > 0
    assert re.search(r"same as live +(\d+) of \1\b", said)
    assert (tmp_path / "walk.png").exists()


def test_a_broken_link_fails_the_site(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs", ignore=shutil.ignore_patterns("*.md"))
    (tmp_path / "README.md").write_text("# A\n[gone](docs/gone.md) [lost](docs/b.md#lost)\n")
    for name in ("index", "b"):
        (tmp_path / "docs" / f"{name}.md").write_text("# B\n")
    words = [sys.executable, "-m", "sphinx", "-qW", "--keep-going", "docs", "site"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and all(x in done.stderr for x in ("gone", "lost", "toctree"))


def test_a_counter_without_a_description_fails_the_reference(monkeypatch):
    monkeypatch.setattr(monitor, "status", lambda block: {"mystery": 0})
    with pytest.raises(LookupError, match="counter mystery of monitor"):
        list(generate.files())


def test_the_pictured_grid_is_what_is_sent():
    layout = FrameFormat.of(RECOMMENDED)
    data = bytes(codec(5, layout.data_elements).n_bytes)
    bins = FrameBuilder(layout).build(Header(0, True, (0,), (5,)), [data])[0]
    is_sent = bins[:, layout.subcarriers + layout.fft_len // 2] != 0
    np.testing.assert_array_equal(resource_grid(layout) != Element.silent, is_sent)
