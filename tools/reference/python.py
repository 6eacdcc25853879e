"""Every public function and class but the blocks, from its docstring."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from typing import Any

from gr_ceus.settings.declaration import Config, declared
from tools.definitions import ROOT
from tools.reference import markdown
from tools.reference.markdown import required, table

# Beside all that a package lists in `__all__`.
_ALSO = {
    "gr_ceus.core.rules": ["find_rule"],
    "gr_ceus.mac.transmitter": ["TimedBurst", "Transmitter"],
    "gr_ceus.mac.user": ["Constellation", "Delivery", "Trouble", "User"],
    "gr_ceus.sim.air.process": ["SimulatorProcess"],
}
_FIELD = re.compile(r'^    ([a-z]\w*): [^#\n]*(?:# (.*))?(?:\n    """((?s:.*?))""")?', re.M)


def public_names() -> dict[str, list[str]]:
    """By module."""
    folders = (path.parent.relative_to(ROOT) for path in ROOT.glob("gr_ceus/**/__init__.py"))
    packages = {".".join(folder.parts) for folder in folders} - {"gr_ceus.blocks"}
    listed = {name: getattr(import_module(name), "__all__", []) for name in packages}
    return {name: names for name, names in sorted((listed | _ALSO).items()) if names}


def _fields(kind: type) -> str:
    """With what the comment beside each says, or the docstring under it."""
    if issubclass(kind, Config):
        rows = (markdown.setting_row(*each) for each in declared(kind).items())
        return table(markdown.SETTING_COLUMNS, rows)
    own = inspect.get_annotations(kind)
    found = _FIELD.findall(inspect.getsource(kind))
    notes = ([f"`{name}`", text or note] for name, note, text in found if name in own)
    return table(["Field", "Note"], (row for row in notes if row[1]))


def _constant(package: Any, name: str) -> str | None:
    """The docstring under its assignment, in any of the package's files."""
    for path in sorted(ROOT.joinpath(*package.__name__.split(".")).glob("*.py")):
        if found := re.search(rf'^{name}\b.*?\n"""(.*?)"""', path.read_text(), re.M | re.S):
            return found[1].strip()
    return None


def _entry(module: Any, name: str) -> Iterator[str]:
    thing = getattr(module, name)
    yield f"### {name}"
    if not callable(thing):
        yield required(_constant(module, name), name)
        return
    is_class = inspect.isclass(thing)
    if not (is_class and issubclass(thing, Enum | Exception)):
        call = textwrap.fill(markdown.call(name, thing), 96, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    docstring = inspect.getdoc(thing) or ""
    is_automatic = docstring.startswith(f"{name}(")
    yield from markdown.prose(required(None if is_automatic else docstring, name))
    if is_class:
        yield _fields(thing)
        skipped = {*dir(Config), *inspect.get_annotations(thing)}
        names = (each for each in dir(thing) if each[0] != "_" and each not in skipped)
        yield markdown.methods(thing, names)


def paragraphs() -> Iterator[str]:
    yield "# Python functions and classes"
    yield "Look up any public name here. The GNU Radio blocks have [their own page](blocks.md)."
    for path, names in public_names().items():
        module = import_module(path)
        yield f"## {path}"
        yield required(inspect.getdoc(module), path)
        for name in sorted(names):
            yield from _entry(module, name)
