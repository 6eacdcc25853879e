"""A kernel cache that is damaged, full, or shared among hosts."""

import os
import subprocess
import sys

import pytest

from tests.helpers import gr_ceus

SCRIPT = """
from numpy import ones
from gr_ceus.core.precoding.waterfilling import waterfill
print(waterfill(ones((1, 2)), ones(2), 4.0), len(waterfill.stats.cache_hits))
"""
COMPILED, LOADED = "[[2. 2.]] 0\n", "[[2. 2.]] 1\n"


def run(folder, before="", **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | variables
    command = [sys.executable, "-c", before + SCRIPT]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr.splitlines()


def flip_a_bit(data):
    return data[:-50] + bytes([data[-50] ^ 1]) + data[-49:]


@pytest.mark.parametrize("pattern, damage", [("*.nbi", lambda data: b""), ("*.nbc", flip_a_bit)])
def test_a_damaged_file_is_named_once_and_compiled_again(tmp_path, pattern, damage):
    assert run(tmp_path) == (COMPILED, [])
    for path in tmp_path.rglob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    if pattern == "*.nbi":
        doctor = gr_ceus("doctor", env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
        assert "PROBLEM  1 files of the kernel cache" in doctor.stdout and doctor.returncode == 1
    result, (line,) = run(tmp_path)
    assert result == COMPILED and "damaged" in line
    assert run(tmp_path) == (LOADED, [])


def test_a_full_disk_is_named_once_and_leaves_no_stump(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"
    result, (line,) = run(tmp_path, full, PYTHONDONTWRITEBYTECODE="1")
    assert result == COMPILED and "cannot be written" in line
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_hosts_with_different_processors_share_a_cache(tmp_path):
    hosts = [{}, {"NUMBA_CPU_NAME": "generic"}]
    assert [run(tmp_path, **host)[0] for host in hosts * 2] == [COMPILED] * 2 + [LOADED] * 2
