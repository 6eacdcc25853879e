"""Docstrings, signatures and settings as Markdown."""

import inspect
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from gr_ceus.settings.declaration import Setting
from tools.definitions import bound

_SECTION = re.compile(r"^(Args|Attributes|Counters|Raises):\n((?:    .*\n?)+)", re.M)
SETTING_COLUMNS = "Argument", "Default", "Range", "Meaning"


def required(text: str | None, what: str) -> str:
    if not text:
        raise LookupError(f"{what} has no description for the reference")
    return text


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [
        "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) + " |"
        for row in [head, *rows]
    ]
    return "\n".join([lines[0], "|" + "---|" * len(head), *lines[1:]]) if lines[1:] else ""


def entries(text: str) -> dict[str, str]:
    """From lines of `name: meaning`, which go on where the next is indented further."""
    items = re.split(r"\n(?=\S)", textwrap.dedent(text).strip())
    return {name: rest.strip() for name, _, rest in (item.partition(":") for item in items) if rest}


def section(docstring: str | None, title: str) -> dict[str, str]:
    found = dict(_SECTION.findall(inspect.cleandoc(docstring or "")))
    return entries(found.get(title, ""))


def prose(docstring: str) -> Iterator[str]:
    """The text, and a table for each section but the counters."""
    yield _SECTION.sub("", docstring).strip()
    for title, column in [("Args", "Argument"), ("Attributes", "Attribute"), ("Raises", "Raises")]:
        listed = section(docstring, title)
        yield table([column, "Meaning"], ([f"`{name}`", text] for name, text in listed.items()))


def shown(default: Any) -> str:
    return getattr(default, "__name__", None) or repr(default)


def call(name: str, function: Any) -> str:
    """Without annotations, whose spelling differs between versions of Python and NumPy."""
    words = []
    for each in inspect.signature(function).parameters.values():
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        default = "" if each.default is each.empty else f"={shown(each.default)}"
        words += [stars + each.name + default] * (each.name != "self")
    return f"{name}({', '.join(words)})"


def setting_row(name: str, setting: Setting) -> list[str]:
    allowed = ", ".join(f"`{choice}`" for choice in setting.choices)
    if setting.least is not None:
        upper = "or more" if setting.most == math.inf else f"to {bound(setting.most)}"
        allowed = f"{bound(setting.least)} {upper} {setting.unit}"
    return [f"`{name}`", f"`{setting.default!r}`", allowed, required(setting.help, name)]


def methods(kind: type, names: Iterable[str]) -> str:
    """Those of `names` that are gr-ceus's own methods or properties."""
    rows = []
    for name in names:
        member = inspect.getattr_static(kind, name)
        getter = getattr(member, "fget", None) or getattr(member, "func", None)
        function = getter or getattr(kind, name)
        if inspect.isroutine(function) and "gr_ceus" in str(inspect.getmodule(function)):
            text = required(inspect.getdoc(getattr(kind, name)), f"{kind.__name__}.{name}")
            rows.append([f"`{name if getter else call(name, function)}`", text])
    return table(["Method or property", "Meaning"], rows)
