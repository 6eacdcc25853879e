"""Checks on single values. Each raises `ValueError` with the name and the cause."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

Choice = TypeVar("Choice")


def whole_number(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """`value` as an int. Reals pass if they are whole."""
    if type(value) is not int:
        is_real = isinstance(value, (np.integer, np.floating, float))
        if not (is_real and float(value).is_integer()):
            raise ValueError(f"{name} must be a whole number; got {value!r:.40}")
        value = int(value)
    if not least <= value <= most:
        bounds = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be {bounds}; got {value}")
    return value


def real_number(value: Any, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    if type(value) is float and least < value < most:
        return value
    is_real = isinstance(value, (float, int, np.integer, np.floating)) and type(value) is not bool
    if not (is_real and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number; got {value!r:.40}")
    if not least <= value <= most:
        bounds = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} must be {bounds}; got {value:g}")
    return float(value)


def with_suffix(text: str, name: str) -> float:
    """A number as it is typed for a rate: 2M, 500k or 1.5e6."""
    factor = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}.get(text[-1:])
    try:
        return float(text[:-1]) * factor if factor else float(text)
    except ValueError:
        raise ValueError(
            f"{name} needs a number such as 2.5, 500k or 2M; got {text!r:.40}"
        ) from None


def choice(value: Any, name: str, table: Mapping[str, Choice]) -> Choice:
    try:
        return table[value]
    except (KeyError, TypeError):
        raise ValueError(f"{name} must be one of {', '.join(table)}; got {value!r:.40}") from None
