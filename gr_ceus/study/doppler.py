"""Delivered goodput against Doppler, from runs of the demo on a testbed's timing."""

import json
import subprocess
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np

from gr_ceus.host.installation import COMMAND

CURVES = {
    "conditional entropy with prediction": [],
    "one user at a time": ["--max-users=1"],
    "conditional entropy": ["--no-prediction"],
}


def _goodput(words: Sequence[str]) -> float:
    command = [*COMMAND, "demo", "--testbed", "--json", *words]
    done = subprocess.run(command, capture_output=True, text=True)
    if not done.stdout:  # a link that fails still gives its figures
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        raise OSError(f"the demo did not run: {lines[-1]}")
    return float(json.loads(done.stdout)["goodput"])


def measure(
    dopplers_hz: Sequence[float],
    n_seeds: int,
    words: Sequence[str],
    workers: int,
    progress: Callable[[], object],
) -> np.ndarray:
    """Goodput (curve, Doppler, seed) in bit/s/Hz. `words` are further options of the demo."""
    runs = [
        [*words, *curve, f"--doppler-hz={hz}", f"--seed={seed}"]
        for curve, hz, seed in product(CURVES.values(), dopplers_hz, range(n_seeds))
    ]
    pool, results = ThreadPoolExecutor(workers), []
    try:
        for goodput in pool.map(_goodput, runs):
            results.append(goodput)
            progress()
    finally:
        pool.shutdown(cancel_futures=True)
    return np.reshape(results, (len(CURVES), len(dopplers_hz), n_seeds))
