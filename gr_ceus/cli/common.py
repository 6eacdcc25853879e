"""What the subcommands share: options from dataclasses, tables, and the first compilation."""

import argparse
import logging
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from gr_ceus.core.api import warm_up
from gr_ceus.core.schemes import SCHEMES
from gr_ceus.numerics import cache
from gr_ceus.settings.declaration import declared
from gr_ceus.settings.flags import flag

PLOT_SUFFIXES = (".png", ".pdf", ".svg")

log = logging.getLogger(__name__)


def add_options(
    parser: argparse.ArgumentParser, title: str, kind: Any, without: Collection[str] = ()
) -> None:
    group = parser.add_argument_group(title)
    for name, each in declared(kind).items():
        if name in without:
            continue
        text = each.help + f" One of {', '.join(each.choices)}." * bool(each.choices)
        how: dict[str, Any] = {"action": "store_true", "help": text}
        if each.kind is not bool:
            default = "" if each.default is None else f" [{each.default} {each.unit}".rstrip() + "]"
            metavar = each.metavar or {int: "N", float: "X"}.get(each.kind, "NAME")
            how = {"type": each.kind, "metavar": metavar, "help": text + default}
            if each.several:  # the dataclass reads the list
                how |= {"type": str, "metavar": f"{metavar}[,{metavar}...]"}
        # Absent unless given, so that a typed value can be told from a default.
        group.add_argument(flag(name), default=argparse.SUPPRESS, **how)


def spelled(options: dict[str, Any]) -> str:
    return " ".join(flag(k) + ("" if v is True else f" {v}") for k, v in options.items())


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


def add_figure_arguments(parser: argparse.ArgumentParser, with_cdf: bool = True) -> None:
    kinds = ", ".join(PLOT_SUFFIXES)
    parser.add_argument("--plot", type=Path, metavar="FILE", help=f"save a plot, as {kinds}")
    if with_cdf:
        text = "save the distribution of users' rates, and with --traffic that of delay"
        parser.add_argument("--cdf", type=Path, metavar="FILE", help=text)
    text = "make figures 3.5 inches wide, with text for a journal's column"
    parser.add_argument("--column", action="store_true", help=text)


def check_figures(arguments: argparse.Namespace) -> None:
    for name in ("plot", "cdf"):
        check_destination(getattr(arguments, name, None), flag(name), PLOT_SUFFIXES)


def add_part_lists(parser: argparse.ArgumentParser, about_fairness: str) -> None:
    """Flags that try each algorithm with several parts."""
    own = "or dotted names of your own"
    add_list(parser, "--scheme", str, f"for algorithms that name none: {', '.join(SCHEMES)}, {own}")
    add_list(parser, "--predictor", str, f"a row with each: default, {own}")
    add_list(parser, "--fairness", str, f"none, proportional, {own}{about_fairness}")


def shown(figure: float | None, form: str = "{:.2f}") -> str:
    return "-" if figure is None else form.format(figure)


def difference(row: Mapping[str, Any]) -> str:
    """From the first variant, with its paired 95 % interval."""
    width = row["difference_ci95"]
    if not (row["difference"] or width):  # the first itself
        return "-"
    return shown(row["difference"], "{:+.2f}") + ("" if width is None else f" ± {width:.2f}")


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
    cache.discard_damaged()
    if not cache.is_cached("gr_ceus.core.selection.conditional_entropy"):
        log.info("compiling the kernels, which takes about half a minute the first time")
    warm_up()
