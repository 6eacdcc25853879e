"""Whole numbers as people type them. The command loads this even where NumPy is broken."""

from contextlib import suppress
from decimal import Decimal


def integer(text: str) -> int:
    """Like `int`, but it also takes 1e5 and 20.0."""
    with suppress(ArithmeticError):
        number = Decimal(text)
        if number.adjusted() < 100 and number == number.to_integral_value():
            return int(number)
    raise ValueError(f"{text!r} is not a whole number")
