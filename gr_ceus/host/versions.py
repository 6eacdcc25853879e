"""The oldest versions that gr-ceus supports.

`./run` runs this file as a script before anything is installed, so it imports nothing of the
package, and old interpreters must be able to read it.
"""

import platform
import re
import sys

OLDEST = {"GNU Radio": "3.10.5", "Python": "3.10", "NumPy": "1.24"}
CURE = (
    "use Debian 12, Ubuntu 24.04 or later; or keep this system, run "
    "`conda create -n radio -c conda-forge gnuradio 'qwt=6.3.0=*_0'`, and set GR_CEUS_PYTHON to "
    "that environment's python. "
    "Do not upgrade NumPy alone, as GNU Radio is built for one version of it"
)


def _numbers(version: str) -> "list[int]":
    dotted = re.match(r"v?(\d+(\.\d+)+)", version)
    return [int(part) for part in dotted.group(1).split(".")] if dotted else []


def complaint(name: str, version: str) -> str:
    """Empty if the version will do, or has no number, as a build from git may not."""
    if [] < _numbers(version) < _numbers(OLDEST[name]):
        return f"{name} {version} is too old: gr-ceus needs {OLDEST[name]} or later"
    return ""


def _check_this_interpreter() -> None:
    import numpy
    from gnuradio import gr

    found = {
        "GNU Radio": gr.version(),
        "Python": platform.python_version(),
        "NumPy": numpy.__version__,
    }
    complaints = [line for line in map(complaint, found, found.values()) if line]
    if complaints:
        sys.exit("\n  ".join([f"run: cannot use {sys.executable}", *complaints, f"Cure: {CURE}."]))


if __name__ == "__main__":
    _check_this_interpreter()
