"""What the subcommands share: options from dataclasses, tables, and the first compilation."""

import argparse
import logging
from collections.abc import Collection, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from gr_ceus.core import jit
from gr_ceus.core.api import warm_up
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
        if details["kind"] is bool:
            group.add_argument(flag(each.name), action="store_true", help=details["help"])
            continue
        text = details["help"] + (" [%(default)s]" if each.default is not None else "")
        metavar = details["metavar"] or {int: "N", float: "X"}.get(details["kind"])
        group.add_argument(
            flag(each.name), type=details["kind"], default=each.default, metavar=metavar, help=text
        )


def read_options(arguments: argparse.Namespace, kind: type[Options], **overrides: Any) -> Options:
    names = {each.name for each in fields(kind)}  # type: ignore[arg-type]
    return kind(
        **{name: value for name, value in vars(arguments).items() if name in names} | overrides
    )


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
    if not (jit.CACHE_DIRECTORY and any(Path(jit.CACHE_DIRECTORY).iterdir())):
        log.info("compiling the kernels, which takes about half a minute the first time")
    warm_up()
