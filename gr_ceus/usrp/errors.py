"""What to do when the radios cannot be set up as asked."""

import sys
import traceback
from pathlib import Path
from types import TracebackType

from gnuradio import gr

COMBINING = (
    "only networked radios of one family can be combined, as addr0=…,addr1=…; B210s and other "
    "USB radios cannot"
)

# By a part of UHD's message
_CURES = {
    **dict.fromkeys(
        ["out of range for configured TX frontends", "Invalid TX channel"],  # the last is RFNoC's
        f"The radios have fewer channels than --n-tx. One B210 needs --n-tx 2, and {COMBINING}.",
    ),
    **dict.fromkeys(
        ["out of range for configured RX frontends", "Invalid RX channel"],
        "The radio has fewer channels than --n-rx.",
    ),
    "No devices found": "Check --device, the cable, and that no other program holds the radio.",
    "may not be getting a PPS": "Connect a PPS signal to every device, or change --reference.",
    "failed to lock": "Connect 10 MHz to every device, or change --reference.",
}


class SetupError(ValueError):
    """The radios cannot do what was asked."""


def warn(line: str) -> None:
    gr.logger("ceus_usrp").warn(line)


def _is_our_refusal(error: BaseException, at: TracebackType | None) -> bool:
    """Such as of a key file that does not exist. Its text names the cause."""
    frames = traceback.extract_tb(at)
    is_ours = frames and Path(frames[-1].filename).is_relative_to(Path(__file__).parents[1])
    is_raised = frames and (frames[-1].line or "").startswith("raise ")
    return bool(is_ours and is_raised and isinstance(error, ValueError | OSError))


def explain_errors() -> None:
    """If an error of setting up ends the program, print its cure in place of a traceback.

    A generated script opens the radio in its constructor, where no snippet can catch an error.
    """
    otherwise = sys.excepthook

    def explain(kind: type[BaseException], error: BaseException, at: TracebackType | None) -> None:
        cures = [cure for part, cure in _CURES.items() if part in str(error)]
        if cures and "virtual" in str(error) and "No devices found" in str(error):
            cures = ["First: export UHD_MODULE_PATH=$(gr-ceus virtual-usrp)"]
        if cures or isinstance(error, SetupError) or _is_our_refusal(error, at):
            print(f"error: {error}".strip(), *cures, sep="\n", file=sys.stderr)
        else:
            otherwise(kind, error, at)

    sys.excepthook = explain
