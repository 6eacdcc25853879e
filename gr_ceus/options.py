"""Dataclass fields that double as command-line options."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import field, fields
from typing import Any

import numpy as np

from gr_ceus.core.arguments import real_number, whole_number
from gr_ceus.integers import integer

PerUser = float | Sequence[float] | np.ndarray | str
"""One number for all users, or one for each: in a sequence, or in a text such as "0,5,20"."""


def option(
    default: Any,
    help: str,
    kind: Any = None,
    least: float | None = None,
    most: float = 1e12,
    metavar: str | None = None,
    several: bool = False,
) -> Any:
    """A field with its help text, its type where the default does not show it, and its range.

    With `several` it also takes a list, which `check_ranges` makes a tuple.
    """
    details = {
        "help": help,
        "kind": kind or type(default),
        "range": (least, most),
        "metavar": metavar,
        "several": several,
    }
    return field(default=default, metadata=details)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(value: Any, name: str, kind: type, least: float, most: Any) -> float:
    if isinstance(value, str):
        with suppress(ValueError):  # the check below words the complaint
            value = integer(value) if kind is int else float(value)
    if kind is not int:
        return real_number(value, name, least, most)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return whole_number(value, name, int(least), most)


def numbers(
    value: PerUser, name: str, kind: type, least: float, most: float
) -> float | tuple[float, ...]:
    """One checked number, or a tuple of several."""
    items: list[Any]
    if isinstance(value, str):
        items = value.strip("[]() ").replace(",", " ").split()
    else:
        items = np.array(value, object).ravel().tolist()
    checked = tuple(_number(item, name, kind, least, most) for item in items or [value])
    return checked if len(checked) > 1 else checked[0]


def for_each_user(value: float | tuple[float, ...], name: str, n_users: int) -> np.ndarray:
    if isinstance(value, tuple) and len(value) != n_users:
        raise ValueError(
            f"{name} must be one value, or one for each of {n_users} users; got {len(value)}"
        )
    return np.full(n_users, value)


def check_ranges(options: Any) -> None:
    for each in fields(options):
        value, (least, most) = getattr(options, each.name), each.metadata["range"]
        if value is not None and least is not None:
            check = numbers if each.metadata["several"] else _number
            value = check(value, flag(each.name), each.metadata["kind"], least, most)
            object.__setattr__(options, each.name, value)


def _argument(name: str, value: Any) -> str:
    if value is True:
        return flag(name)
    return f"{flag(name)}={','.join(map(str, value)) if isinstance(value, tuple) else value}"


def as_arguments(options: Any) -> list[str]:
    """The command line that gives `options`."""
    return [
        _argument(each.name, getattr(options, each.name))
        for each in fields(options)
        if getattr(options, each.name) != each.default
    ]
