"""From a new process to a running transmitter and receiver, and what the kernels compiled to."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from statistics import median

from benchmarks.timing import Row, duration

_START = """
from gnuradio import gr
from gr_ceus import blocks
top, transmitter, receiver = gr.top_block(), blocks.transmitter(2), blocks.receiver(0, 2, 2)
for port in range(2):
    top.connect((transmitter, port), (receiver, port))
top.start()
print(flush=True)
top.stop()
top.wait()
"""
# Numba shows the machine code only of what this process compiled.
_SHOW_CODE = """
from numba.core.caching import NullCache
from gr_ceus.core.selection import conditional_entropy
from gr_ceus.core.precoding import mixing
from gr_ceus.core.selection import set_rates
for kernel in conditional_entropy.sum_conditional_entropy, set_rates.bd_rates_after, mixing.mix:
    kernel._cache = NullCache()
    kernel.recompile()
    print("KERNEL", kernel.__name__, kernel.inspect_asm(kernel.signatures[0]))
"""


def _start(cache: str, script: str) -> tuple[float, str]:
    start = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "GR_CONF_LOG_LOG_FILE": "stderr"}
    with subprocess.Popen(
        [sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, text=True
    ) as child:
        child.stdout.readline()
        elapsed, rest = time.perf_counter() - start, child.stdout.read()
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, "start-up")
    return elapsed, rest


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        cold, listings = _start(cache, _START + _SHOW_CODE)
        yield Row("start-up, cold", duration(cold), aim="45 s")
        yield Row(
            "start-up, warm",
            duration(median(_start(cache, _START)[0] for _ in range(5))),
            aim="2 s",
        )
    for listing in listings.split("KERNEL")[1:]:
        wide = len(re.findall(r"vfn?m(?:add|sub)\w+p[sd]\s.*%[yz]mm", listing))
        yield Row(
            f"`{listing.split()[0]}`: x86 multiply-adds of 256 bits or more", f"{wide} instructions"
        )
