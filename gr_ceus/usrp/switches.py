"""Flags without a value, for the scripts that Companion generates."""

import argparse
from typing import Any


class ArgumentParser(argparse.ArgumentParser):
    """Import it in a flowgraph, and a parameter whose label begins with "Switch" needs no value.

    So `--ip` means `--ip 1`. Companion's own flags always take a value.
    """

    def add_argument(self, *names: str, **how: Any) -> argparse.Action:
        """As argparse's."""
        if str(how.get("help")).startswith("Set Switch"):
            how |= {"nargs": "?", "const": 1, "help": how["help"].removeprefix("Set ")}
        return super().add_argument(*names, **how)
