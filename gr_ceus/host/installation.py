"""Where the package's data files are, and whether GNU Radio can be used from this interpreter."""

import inspect
import os
import sys
from pathlib import Path
from typing import Any

# Not `-m`, which would run the loader that `install-grc` leaves in place of the package.
COMMAND = (sys.executable, "-c", "from gr_ceus.cli import main; raise SystemExit(main())")
"""Runs `gr-ceus` in a child process."""


def data_directory(name: str) -> Path:
    """`grc` or `examples`: inside an installed package, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def is_checkout() -> bool:
    return (data_directory("grc").parent / "run").is_file()


def require_gnuradio() -> None:
    try:
        import pmt
        from gnuradio import gr

        pmt.intern(gr.version())
    except (ImportError, AttributeError) as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise ImportError(
            f"this needs GNU Radio, which {sys.executable} cannot import ({cause}); "
            "`gr-ceus doctor` names the cure"
        ) from error


def companion_config() -> Any:
    """Companion's own settings, since its block paths differ between versions."""
    from gnuradio import gr
    from gnuradio.grc.core.Config import Config

    settings = {"version": gr.version(), "prefs": gr.prefs()}
    # conda-forge's build of 3.10.12 requires this argument, and 3.10.5 refuses it.
    if "install_prefix" in inspect.signature(Config).parameters:
        settings["install_prefix"] = gr.prefix()
    return Config(**settings)


def cache_home() -> Path:
    """Where compiled code is kept."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gr-ceus")
