"""`gr-ceus doctor`. Imports are tried in child processes, as a wrong NumPy can crash them."""

import argparse
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from gr_ceus.host import versions
from gr_ceus.host.installation import companion_config, data_directory, is_checkout

_GNU_RADIO = "from gnuradio import gr; print(gr.version())"
_NUMPY = "import numpy; print(numpy.__version__)"


class Finding(NamedTuple):
    text: str
    cure: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if anything is wrong."


def _ask(code: str, python: str = sys.executable, isolated: bool = False) -> tuple[bool, str]:
    """Whether `code` ran, and its last line of output or of error."""
    try:
        done = subprocess.run(
            [python, *["-I"] * isolated, "-c", code], capture_output=True, text=True, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return not done.returncode, lines[-1] if lines else f"exit status {done.returncode}"


def _gnuradio_interpreter() -> str | None:
    candidates = [
        getattr(sys, "_base_executable", None),
        shutil.which("python3"),
        "/usr/bin/python3",
    ]
    if companion := shutil.which("gnuradio-companion"):
        candidates.insert(
            0, Path(companion).read_bytes().split(b"\n")[0].decode(errors="replace").lstrip("#! ")
        )
    return next(
        (path for path in filter(None, candidates) if _ask(_GNU_RADIO, path, isolated=True)[0]),
        None,
    )


def _why_gnuradio_fails(error: str) -> Iterator[Finding]:
    home = _gnuradio_interpreter()
    pip = f"{sys.executable} -m pip"
    if not find_spec("gnuradio"):
        if home:
            yield Finding(
                f"wrong interpreter: GNU Radio belongs to {home}, "
                f"and {sys.executable} cannot see it",
                f"{home} -m venv --system-site-packages VENV, then install gr-ceus in VENV "
                f"together with numpy=={_ask(_NUMPY, home, isolated=True)[1]}",
            )
        else:
            yield Finding(
                "GNU Radio is not installed; the core and the studies work without it",
                "install GNU Radio 3.10.5 or later (Debian, Ubuntu: apt-get install gnuradio)",
            )
        return
    causes = []
    pmt = find_spec("pmt")
    if pmt and not any(
        list(Path(folder).glob("pmt_python*")) for folder in pmt.submodule_search_locations or []
    ):
        cure = f"{pip} uninstall pmt (PyPI's pmt is an unrelated project), or remove that file"
        causes.append(Finding(f"{pmt.origin} shadows GNU Radio's own pmt", cure))
    if (
        home
        and (built_for := _ask(_NUMPY, home, isolated=True)[1]).split(".")[0]
        != (here := _ask(_NUMPY)[1]).split(".")[0]
    ):
        cause = f"GNU Radio was built for NumPy {built_for}, but this interpreter has {here}"
        causes.append(
            Finding(cause, f"{pip} install numpy=={built_for} scipy numba matplotlib h5py")
        )
    yield from causes or [Finding(f"GNU Radio does not import: {error}", "reinstall GNU Radio")]


def _definitions(folder: Path) -> set[bytes]:
    return {file.read_bytes() for file in folder.glob("ceus_*.block.yml")}


def _companion() -> Iterator[Finding]:
    paths = companion_config().block_paths
    folders = {file.parent for path in paths for file in Path(path).rglob("ceus_*.block.yml")}
    cure = "./run install-grc" if is_checkout() else "gr-ceus install-grc"
    for folder in sorted(folders):
        if _definitions(folder) == _definitions(data_directory("grc")):
            yield Finding(f"Companion finds the blocks in {folder}")
        else:
            yield Finding(f"the blocks in {folder} are of another version", cure)
    if not folders and is_checkout():
        yield Finding(f"./run grc opens Companion with the blocks; {cure} adds them to your own")
    elif not folders:
        yield Finding(f"the blocks are missing from Companion's path ({', '.join(paths)})", cure)


def _kernel_cache() -> Iterator[Finding]:
    from gr_ceus.numerics import cache

    where = f"the kernel cache in {cache.root()}"
    if error := cache.write_failure():
        cure = "make room, or set NUMBA_CACHE_DIR to another folder; until then each start compiles"
        yield Finding(f"{where} cannot be written: {error.strerror}", cure)
    elif damaged := list(cache.damaged_files()):
        cure = "the next run compiles those kernels again; or delete the folder"
        yield Finding(f"{len(damaged)} files of {where} are damaged", cure)
    else:
        yield Finding(f"{where} is sound")


def examine() -> Iterator[Finding]:
    yield Finding(f"Python {sys.version.split()[0]} at {sys.executable}")
    works, answer = _ask(
        "import numpy, numba, scipy.fft; print(f'NumPy {numpy.__version__}, "
        "Numba {numba.__version__}')"
    )
    yield Finding(
        answer,
        ""
        if works
        else "reinstall gr-ceus with GNU Radio's NumPy pinned, so that its dependencies match",
    )
    if works:
        yield from _kernel_cache()
    works, answer = _ask(f"import pmt; pmt.intern('a'); {_GNU_RADIO}")
    if not works:
        yield from _why_gnuradio_fails(answer)
        return
    too_old = versions.complaint("GNU Radio", answer)
    yield Finding(too_old, versions.CURE) if too_old else Finding(f"GNU Radio {answer}")
    yield from _companion()


def run(arguments: argparse.Namespace) -> int:
    healthy = True
    for text, cure in examine():
        print(f"PROBLEM  {text}\n   cure  {cure}" if cure else f"ok       {text}")
        healthy &= not cure
    return int(not healthy)
