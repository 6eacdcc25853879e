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


def compile_flowgraphs(paths, folder):
    """{path: script}. One call is far quicker than many, as most of it loads the blocks."""
    environment = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder.parent)}
    run(shutil.which("grcc"), "-o", folder, *paths, **environment)
    scripts = {path: folder / f"ceus_{path.stem}.py" for path in paths}
    for script in scripts.values():
        compile(script.read_text(), script, "exec")
    return scripts


def compile_flowgraph(path, folder):
    return compile_flowgraphs([path], folder)[path]
