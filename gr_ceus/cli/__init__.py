"""The `gr-ceus` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import gc
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from typing import Any

from gr_ceus.settings.integers import integer

COMMANDS = {
    "demo": "run the closed loop against the channel simulator",
    "simulate": "stand in for the radios, over ZMQ",
    "network": "carry IP to simulated users in real time, each in a network namespace",
    "goodput": "measure delivered goodput against any one or two of the demo's options",
    "doppler": "measure delivered goodput against Doppler, with and without prediction",
    "sweep": "compare selection rules over user counts and SNRs",
    "replay": "run selection rules over a recording",
    "reproduce": "draw the paper's figures and check its claims",
    "virtual-usrp": "build a USRP for UHD whose air is the simulator, and print its folder",
    "keygen": "make the key that keeps strangers from sending feedback",
    "doctor": "check the installation, and name the cure for what is wrong",
    "install-grc": "put the blocks into your own GNU Radio Companion",
}


class _Parser(argparse.ArgumentParser):
    """Takes numbers as people write them: -5,0 and -1e1 are values, and 1e5 is a whole number."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")
        self.register("type", int, integer)


class _Terminated(KeyboardInterrupt):
    """A batch system ends a job with SIGTERM, which must keep as much as Ctrl-C does."""


@contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second must not cut the saving short
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)


def main(words: list[str] | None = None) -> int:
    owns_the_process = words is None
    words = sys.argv[1:] if words is None else words
    # The matrices are small, and threads of BLAS only get in the way of GNU Radio's and ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # GNU Radio logs to standard output, where results belong.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    parser = _Parser("gr-ceus", description="Multi-user MIMO blocks for GNU Radio.")
    parser.add_argument("--version", action="version", version=version("gr-ceus"))
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=text, description=text)
        for name, text in COMMANDS.items()
    }
    if not words or words[0] not in commands:
        parser.parse_args(words or ["--help"])
    prefix = f"gr-ceus {words[0]}"
    logging.basicConfig(format=f"{prefix}: %(message)s")
    logging.getLogger("gr_ceus").setLevel(logging.INFO)
    try:
        # Only the chosen one is imported, so the others' needs do not matter.
        module = import_module(f"gr_ceus.cli.{words[0].replace('-', '_')}")
        if owns_the_process:
            # Collecting the libraries' objects at the exit takes long. A user's own parts are
            # loaded after this, so that files which they leave open are still flushed.
            gc.freeze()
        module.add_arguments(commands[words[0]])
        with _sigterm_as_ctrl_c():
            return module.run(parser.parse_args(words))
    except (ValueError, OSError, ImportError, RuntimeError) as error:  # the last is GNU Radio's
        print(f"{prefix}: {error}", file=sys.stderr)
        return 1
    except _Terminated:
        print(f"{prefix}: terminated", file=sys.stderr)
        return 128 + signal.SIGTERM
    except KeyboardInterrupt:
        print(f"{prefix}: interrupted", file=sys.stderr)
        return 130
