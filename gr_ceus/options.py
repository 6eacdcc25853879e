"""Dataclass fields that double as command-line options."""

from dataclasses import field, fields
from typing import Any

from gr_ceus.core.arguments import real_number, whole_number


def option(
    default: Any,
    help: str,
    kind: Any = None,
    least: float | None = None,
    most: float = 1e12,
    metavar: str | None = None,
) -> Any:
    """A field with its help text, its type where the default does not show it, and its range."""
    details = {
        "help": help,
        "kind": kind or type(default),
        "range": (least, most),
        "metavar": metavar,
    }
    return field(default=default, metadata=details)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_ranges(options: Any) -> None:
    for each in fields(options):
        value, (least, most) = getattr(options, each.name), each.metadata["range"]
        if value is not None and least is not None:
            check = whole_number if each.metadata["kind"] is int else real_number
            object.__setattr__(options, each.name, check(value, flag(each.name), least, most))


def as_arguments(options: Any) -> list[str]:
    """The command line that gives `options`."""
    changed = (
        (each.name, getattr(options, each.name))
        for each in fields(options)
        if getattr(options, each.name) != each.default
    )
    return [flag(name) if value is True else f"{flag(name)}={value}" for name, value in changed]
