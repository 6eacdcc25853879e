"""What the subcommands share: options from dataclasses, tables, and the first compilation."""

import argparse
import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from gr_ceus.core.api import warm_up
from gr_ceus.numerics import jit
from gr_ceus.options import flag

Options = TypeVar("Options")

log = logging.getLogger(__name__)


def add_options(
    parser: argparse.ArgumentParser, title: str, kind: Any, without: Collection[str] = ()
) -> None:
    group = parser.add_argument_group(title)
    for each in fields(kind):
        if each.name in without:
            continue
        details = each.metadata
        how: dict[str, Any] = {"action": "store_true", "help": details["help"]}
        if details["kind"] is not bool:
            shown = "" if each.default is None else f" [{each.default}]"
            metavar = details["metavar"] or {int: "N", float: "X"}.get(details["kind"])
            how = {"type": details["kind"], "metavar": metavar, "help": details["help"] + shown}
            if details["several"]:  # the dataclass reads the list
                how |= {"type": str, "metavar": f"{metavar}[,{metavar}...]"}
        # Absent unless given, so that `read_options` can tell a typed value from a default.
        group.add_argument(flag(each.name), default=argparse.SUPPRESS, **how)


def read_options(
    arguments: argparse.Namespace, kind: type[Options], preset: Mapping[str, Any] | None = None
) -> Options:
    """What was typed, else what `preset` has, else the dataclass's default."""
    names = {each.name for each in fields(kind)}  # type: ignore[arg-type]
    values = {**(preset or {}), **vars(arguments)}
    return kind(**{name: value for name, value in values.items() if name in names})


def table(rows: Sequence[Sequence[Any]], left: int = 1) -> str:
    """Aligned columns: the first `left` to the left, the rest to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            (str.ljust if i < left else str.rjust)(cell, widths[i]) for i, cell in enumerate(row)
        ).rstrip()
        for row in cells
    )


def compile_kernels() -> None:
    directory = jit.cache_directory("core")
    if not (directory and any(Path(directory).iterdir())):
        log.info("compiling the kernels, which takes about half a minute the first time")
    warm_up()
