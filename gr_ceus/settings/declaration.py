"""Declares each setting once, as a field of a dataclass:

    retries: int = setting(8, 0, 1000)

The docstring under the field is its help text. The blocks' checks, Companion's definitions, the
command's flags and the manual's reference are all made from these declarations.
"""

import ast
import inspect
import math
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import field, fields, replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from gr_ceus.settings.checks import choice, real_number, whole_number

AnyConfig = TypeVar("AnyConfig", bound="Config")


class Setting(NamedTuple):
    """All that is declared of one setting."""

    default: Any
    kind: Any
    least: float | None = None
    most: float = math.inf
    unit: str = ""
    choices: Collection[str] = ()
    check: Callable[[Any], Any] | None = None  # takes the place of the range and the choices
    metavar: str | None = None
    several: bool = False  # as a flag, it also takes a list
    places: tuple[tuple[type, str], ...] = ()  # the classes that have it, and by what name

    @property
    def help(self) -> str:
        texts = (_docstrings(base).get(name) for kind, name in self.places for base in kind.mro())
        return next(filter(None, texts), "")

    def checked(self, value: Any, name: str) -> Any:
        if self.check:
            return self.check(value)
        if self.choices:
            choice(value, name, dict.fromkeys(self.choices))
        elif self.kind is bool:
            return bool(value)
        elif self.least is not None and not (value is self.default is None):
            number: Any = whole_number if self.kind is int else real_number
            return number(value, name, self.least, self.most)
        return value

    def but(self, **changes: Any) -> Any:
        """The same setting as a field of another class, perhaps with another default."""
        changed = self._replace(**changes)
        return field(default=changed.default, metadata={"setting": changed})


def setting(default: Any, least: float | None = None, most: float = math.inf, **more: Any) -> Any:
    """A dataclass field with its range. `more` are other attributes of `Setting`."""
    return Setting(default, type(default), least, most).but(**more)


@cache
def _docstrings(kind: type) -> dict[str, str]:
    try:
        body: Any = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0]
    except (OSError, TypeError):  # a class that was made at run time
        return {}
    return {
        one.target.id: " ".join(str(two.value.value).split())
        for one, two in pairwise(body.body)
        if isinstance(one, ast.AnnAssign) and isinstance(one.target, ast.Name)
        if isinstance(two, ast.Expr) and isinstance(two.value, ast.Constant)
    }


def declared(*kinds: type) -> dict[str, Setting]:
    """The settings of these classes by name. Where two have the same name, the later counts."""
    return {
        each.name: own._replace(places=((kind, each.name), *own.places))
        for kind in kinds
        for each in fields(kind)
        for own in [each.metadata["setting"]]
    }


class Config:
    """The base of a dataclass of settings, which are checked when it is made."""

    def __post_init__(self) -> None:
        for name, each in declared(type(self)).items():
            object.__setattr__(self, name, self._checked(each, getattr(self, name), name))

    def _checked(self, declaration: Setting, value: Any, name: str) -> Any:
        return declaration.checked(value, name)

    @classmethod
    def of(cls: type[AnyConfig], given: Mapping[str, Any]) -> AnyConfig:
        """From those entries of `given` that it declares, such as a constructor's `locals()`."""
        return cls(**{name: given[name] for name in declared(cls) if name in given})

    def change(self: Any, **changes: Any) -> None:
        """Change all of these settings, or none."""
        changed = replace(self, **changes)
        vars(self).update({name: getattr(changed, name) for name in changes})
