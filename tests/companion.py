"""Compiles flowgraphs with Companion's own compiler, and runs them."""

import os
import shutil
import subprocess
import sys

from tests.helpers import ROOT


def run(*words, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compile_flowgraph(path, folder):
    run(
        shutil.which("grcc"),
        "-o",
        folder,
        path,
        GRC_BLOCKS_PATH=str(ROOT / "grc"),
        HOME=str(folder.parent),
    )
    script = folder / f"ceus_{path.stem}.py"
    compile(script.read_text(), script, "exec")
    return script
