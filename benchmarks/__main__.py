import argparse
import os
import platform
from importlib import import_module
from pathlib import Path

# Before NumPy loads, which is why the groups are imported late.
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
os.environ |= {"GR_CONF_LOG_LOG_FILE": "stderr", "GR_CONF_LOG_LOG_LEVEL": "error"}

GROUPS = ("core", "coding", "flowgraphs", "link", "station", "simulator", "loop", "traffic")
GROUPS += ("startup", "real_time", "ip")

parser = argparse.ArgumentParser("./run bench")
parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"{', '.join(GROUPS)} (all)")
groups = parser.parse_args().groups or GROUPS
if not set(groups) <= set(GROUPS):
    parser.error(f"the groups are {', '.join(GROUPS)}")

cpuinfo = Path("/proc/cpuinfo")
lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
model = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
versions = (f"{name} {import_module(name).__version__}" for name in ("numpy", "numba"))
print(f"{model}, {os.cpu_count()} cores; Python {platform.python_version()}, {', '.join(versions)}")
print("\n| Work | Measured | Baseline | Ratio | Aim |\n|---|---|---|---|---|")
for group in groups:
    for row in import_module(f"benchmarks.{group}").rows():
        print("| " + " | ".join(row) + " |", flush=True)
