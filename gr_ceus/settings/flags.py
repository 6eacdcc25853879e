"""Settings as command-line flags."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np

from gr_ceus.settings.checks import real_number, whole_number
from gr_ceus.settings.declaration import Config, Setting
from gr_ceus.settings.integers import integer

PerUser = float | Sequence[float] | np.ndarray | str
"""One number for all users, or one for each: in a sequence, or in a text such as "0,5,20"."""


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


class Flags(Config):
    """Settings that may come as text, and that errors call by their flags."""

    def _checked(self, declaration: Setting, value: Any, name: str) -> Any:
        if value is None or declaration.least is None:
            return declaration.checked(value, flag(name))
        check = numbers if declaration.several else _number
        most = 1e12 if declaration.most == math.inf else declaration.most
        return check(value, flag(name), declaration.kind, declaration.least, most)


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
