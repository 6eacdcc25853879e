import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "gr_ceus"]


def rayleigh(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def received(H, plan):
    """(subcarrier, stream heard, stream sent): amplitudes after the combiners."""
    flat = plan.precoder.ndim == 2
    precoder, combiner = (x[None] if flat else x for x in (plan.precoder, plan.combiner))
    rows = np.zeros(precoder.swapaxes(1, 2).shape, complex)
    for stream, user in enumerate(plan.stream_users):
        h = np.nan_to_num(np.asarray(H[user], complex))
        h = h[None] if flat else h
        rows[:, stream] = np.einsum("fa,fam->fm", combiner[:, stream, : h.shape[1]], h)
    return rows @ precoder


def achieved_rates(H, plan):
    powers = np.abs(received(H, plan)) ** 2
    interference = (powers * (1 - np.eye(powers.shape[1]))).sum(axis=2)
    return np.log1p(np.einsum("fll->fl", powers) / (1 + interference)).mean(axis=0) / np.log(2)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(0.005)
    return result


def gr_ceus(*words, **options):
    command = [*COMMAND, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def measured(name):
    path = Path(os.environ.get("GR_CEUS_MEASURED", ROOT.parent / "shared" / "measured")) / name
    if not path.exists():
        pytest.skip(
            f"the measured channels are not distributed; set GR_CEUS_MEASURED to find {name}"
        )
    return path


def start(*words, **options):
    """The command in a process group of its own, open to Ctrl-C even if the tests are not."""
    return subprocess.Popen(
        [*COMMAND, *map(str, words)],
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )


def group_is_gone(process):
    """Whether a process from `start`, and all that it started, have ended."""
    for other in psutil.process_iter(["status"]):
        try:
            if os.getpgid(other.pid) == process.pid and other.info["status"] != "zombie":
                return False
        except ProcessLookupError:
            pass
    return True
