"""A virtual USRP: a module for the real UHD, whose air is `gr-ceus simulate --real-time`."""

import ctypes
import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from gr_ceus.host.installation import cache_home

_SOURCES = Path(__file__).parent
_NEEDS = "g++, libuhd-dev and libzmq3-dev on Debian or Ubuntu"


def build() -> Path:
    """Compile the module unless that has been done, and return the folder for UHD_MODULE_PATH."""
    from gnuradio import uhd

    sources = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.?pp")))
    digest = hashlib.sha256(sources + f"{uhd.get_version_string()}{sys.base_prefix}".encode())
    folder = cache_home() / f"virtual-usrp-{digest.hexdigest()[:16]}"
    if not (module := folder / "virtual_usrp.so").exists():
        folder.mkdir(parents=True, exist_ok=True)
        # UHD loads every file of the folder, so an unfinished one must lie elsewhere.
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            _compile(Path(scratch, module.name))
            os.replace(Path(scratch, module.name), module)
    return folder


def _compile(module: Path) -> None:
    command = [os.environ.get("CXX", "c++"), "-std=c++17", "-O2", "-shared", "-fPIC", "-pthread"]
    command += [f"-I{sys.base_prefix}/include", f"-L{sys.base_prefix}/lib"]  # for conda
    command += [str(_SOURCES / "device.cpp"), "-o", str(module), "-luhd", "-lzmq"]
    try:
        subprocess.run(command, check=True, capture_output=True, text=True)
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        lines = [line for line in getattr(error, "stderr", "").splitlines() if "error" in line]
        cause = lines[0] if lines else error
        raise OSError(f"cannot build the virtual USRP, which needs {_NEEDS}: {cause}") from None


def load() -> None:
    """Make `type=virtual` known to UHD in this process, without UHD_MODULE_PATH."""
    ctypes.CDLL(str(build() / "virtual_usrp.so"))
