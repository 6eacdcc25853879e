"""Every block, from its docstring, its settings and its definition for Companion."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partialmethod
from typing import Any

import yaml

from gr_ceus import blocks
from gr_ceus.blocks.runtime.status import Status
from tools.definitions import BETTER_DEFAULTS, BLOCKS, HEADING, ROOT, settings_of
from tools.reference import markdown
from tools.reference.markdown import required, table

_GROUPS = [
    *("Schedule and Precode", "Run a Link", "Carry Data", "Simulate", "Watch and Record"),
    "Build a Link from Parts",
]
_PARTS = {
    "transmitter": ["precoder", "clip_counter", "scheduler", "framer"],
    "receiver": ["channel_estimator", "decoder"],
}
_COMMON = markdown.section(Status.__doc__, "Counters")
_FOR_USERS = (
    *("set_", "configure", "wait_for", "figures", "table", "endpoint", "close", "deadline"),
    *("wake", "charts", "widget"),
)


def _listed(documentation: str, heading: str) -> dict[str, str]:
    """What a definition says under a heading, by name. A line may name several."""
    found = re.search(rf"^{heading.strip()}\n((?:  .*\n?)+)", documentation, re.M)
    lines = markdown.entries(found[1] if found else "")
    return {name: text for names, text in lines.items() for name in names.split(", ")}


def _ports(definition: dict[str, Any]) -> Iterator[list[str]]:
    for side, unnamed in [("Inputs", "in"), ("Outputs", "out")]:
        meanings = _listed(definition["documentation"], side)
        for port in definition.get(side.lower(), []):
            name = port.get("id") or port.get("label", unnamed)
            meaning = required(meanings.get(name), f"port {name} of {definition['id']}")
            kind = f"{port['domain']} {side[:-1].lower()}"
            yield [f"`{name}`", kind, meaning[0].upper() + meaning[1:]]


def _arguments(name: str, definition: dict[str, Any]) -> Iterator[list[str]]:
    settings = settings_of(name) if name in BLOCKS else {}
    meanings = _listed(definition["documentation"], HEADING)
    for parameter in definition.get("parameters", []):
        key, label = parameter["id"], re.sub(r" \(.*", "", parameter["label"])
        if key in settings:
            row = markdown.setting_row(key, settings[key])
        else:
            meaning = required(meanings.get(label), f"{label} of {definition['id']}")
            default = f"`{parameter['default']}`" if parameter["default"] else ""
            row = [f"`{key}`", default, "", meaning[0].upper() + meaning[1:]]
        yield [row[0], label, *row[1:]]


def _counters(name: str) -> str:
    kinds = [getattr(blocks, each) for each in [*_PARTS.get(name, []), name]]
    sections = (markdown.section(x.__doc__, "Counters") for kind in kinds for x in kind.mro()[::-1])
    meanings = {key: text for each in sections for key, text in each.items()}
    keys = sorted(getattr(blocks, name)().status().keys() - _COMMON)
    rows = [[f"`{key}`", required(meanings.get(key), f"counter {key} of {name}")] for key in keys]
    if name in _PARTS:
        parts = ", ".join(f"[`{part}`](#{part})" for part in _PARTS[name])
        own = markdown.section(kinds[-1].__doc__, "Counters")
        more = "".join(
            f" It also has `{key}`: {text[0].lower()}{text[1:]}" for key, text in own.items()
        )
        return f"Its counters are those of its parts: {parts}.{more}"
    return table(["Counter", "Meaning"], rows)


def _block(name: str, definition: dict[str, Any]) -> Iterator[str]:
    yield f"### {name}"
    kind = BLOCKS.get(name)
    if kind:
        module = "gr_ceus.blocks" if name in blocks.__all__ else kind.__module__
        yield f"**{definition['label']}** in Companion, and `{module}.{name}` in Python."
        yield from markdown.prose(required(inspect.getdoc(kind), name))
    else:
        yield f"**{definition['label']}** in Companion."
        yield definition["documentation"].partition(HEADING)[0].strip()
    yield table(["Port", "Kind", "Meaning"], _ports(definition))
    head = markdown.SETTING_COLUMNS
    yield table([head[0], "In Companion", *head[1:]], _arguments(name, definition))
    for key, default in BETTER_DEFAULTS.get(definition["id"], {}).items():
        yield f"In Companion, `{key}` starts as `{default!r}`."
    if name in blocks.__all__:
        yield _counters(name)
    names = [each for each in dir(kind) if each.startswith(_FOR_USERS)]
    setters = [x for x in names if isinstance(inspect.getattr_static(kind, x), partialmethod)]
    yield markdown.methods(kind or object, (each for each in names if each not in setters))
    if setters:
        yield f"These change one setting each: {', '.join(f'`{each}`' for each in setters)}."


def paragraphs() -> Iterator[str]:
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for path in sorted((ROOT / "grc").glob("*.block.yml")):
        definition = yaml.safe_load(path.read_text())
        name = definition["id"].removeprefix("ceus_")
        groups[definition["category"].removeprefix("[gr-ceus]/")][name] = definition
    order = sorted(groups, key=_GROUPS.index)
    yield "# Blocks"
    yield (
        "Look up any block's ports, arguments, counters and methods here. The groups are those of\n"
        "Companion's tree, and the defaults are Python's. [How the blocks behave](../blocks.md)\n"
        "explains them, and [Messages and tags](../messages.md) lays out what they exchange."
    )
    links = ([group, ", ".join(f"[`{x}`](#{x})" for x in groups[group])] for group in order)
    yield table(["To", "Use"], links)
    yield "A block's counters come on its port `status`, and from its method `status()`. All have:"
    yield table(["Counter", "Meaning"], ([f"`{key}`", text] for key, text in _COMMON.items()))
    for group in order:
        yield f"## {group}"
        for name, definition in groups[group].items():
            yield from _block(name, definition)
