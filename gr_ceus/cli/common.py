"""What the subcommands share: options from dataclasses, tables, and the first compilation."""

import argparse
import logging
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from gr_ceus.core.api import warm_up
from gr_ceus.numerics import jit
from gr_ceus.options import flag

Options = TypeVar("Options")
PLOT_SUFFIXES = (".png", ".pdf", ".svg")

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


def add_list(
    parser: argparse.ArgumentParser,
    name: str,
    kind: Callable[[str], Any],
    help: str,
    dest: str | None = None,
) -> None:
    def items(text: str) -> list[Any]:
        return [kind(item) for item in text.replace(",", " ").split()]

    items.__name__ = f"list of {kind.__name__}"
    parser.add_argument(
        name, type=items, nargs="+", default=[], metavar="LIST", help=help, dest=dest
    )


def flat(lists: list[list[Any]]) -> list[Any]:
    return list(dict.fromkeys(item for items in lists for item in items))


def check_destination(path: Path | None, option: str, suffixes: tuple[str, ...]) -> None:
    """Before the work, so that none is lost."""
    if path and path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} must end in {' or '.join(suffixes)}; got {path}")
    if path and (path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK)):
        raise OSError(f"{option}: cannot write {path}; does its folder exist?")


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
    if not jit.is_cached("core", "conditional_entropy"):
        log.info("compiling the kernels, which takes about half a minute the first time")
    warm_up()
