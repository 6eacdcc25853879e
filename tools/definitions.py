"""Brings Companion's block definitions into line with the source.

In a definition it writes each declared setting's type, default, choices, range, argument and help.
Labels, tabs, hiding, ports and any further assertions are left as they are written there.
"""

import inspect
import math
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from gr_ceus import blocks
from gr_ceus.mac.config import RECOMMENDED
from gr_ceus.settings.declaration import Setting, declared
from gr_ceus.sim.loop.receiver_bank import receiver_bank
from gr_ceus.sim.loop.simulation import simulation

ROOT = Path(__file__).parents[1]
BLOCKS = {name: getattr(blocks, name) for name in blocks.__all__}
BLOCKS |= {"simulation": simulation, "receiver_bank": receiver_bank}
BETTER_DEFAULTS = {"ceus_scheduler": {"mode": "round"}, "ceus_precoder": {"backoff_db": 30}}
"""Where Companion's default is not Python's, which was released and so must stay.

A saved flowgraph holds every parameter that it knew. So this suits only those of the first release.
"""
_DTYPES = {int: "int", float: "real", bool: "bool", str: "string"}
HEADING = "Parameters\n"


def settings_of(name: str) -> dict[str, Setting]:
    """Those of a block's arguments that are declared, in their order."""
    known = declared(*getattr(BLOCKS[name], "CONFIGS", ()))
    arguments = inspect.signature(BLOCKS[name]).parameters
    takes_a_list = {"n_rx"} if name in ("simulation", "receiver_bank") else set()
    return {key: known[key] for key in arguments if key in known and key not in takes_a_list}


class _Dumper(yaml.SafeDumper):
    def represent_str(self, text: str) -> Any:
        return self.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)

    def represent_list(self, items: list[Any]) -> Any:
        is_words = all(isinstance(item, str) and "${" not in item for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_words)


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(list, _Dumper.represent_list)


def bound(number: float) -> str:
    return str(int(number)) if number == int(number) else str(number)


def _update(parameter: dict[str, Any], setting: Setting, default: Any) -> None:
    if not parameter.get("dtype", "").startswith("file_"):
        parameter["dtype"] = _DTYPES.get(setting.kind, "raw")
    old = str(parameter.get("default"))
    if "default" not in parameter or (old if setting.kind is str else eval(old)) != default:
        parameter["default"] = str(default)
    if setting.kind is bool and "options" not in parameter:
        parameter |= {"options": ["True", "False"], "option_labels": ["Yes", "No"]}
    if setting.choices:
        labels = dict(
            zip(*(parameter.get(x, []) for x in ("options", "option_labels")), strict=True)
        )
        parameter["options"] = list(setting.choices)
        parameter["option_labels"] = [labels.get(x, x.capitalize()) for x in setting.choices]


def _asserts(old: list[str], settings: dict[str, Setting]) -> list[str]:
    ranges = [
        f"${{ {key} >= {bound(each.least)} }}"
        if each.most == math.inf
        else f"${{ {bound(each.least)} <= {key} <= {bound(each.most)} }}"
        for key, each in settings.items()
        if each.least is not None
    ]
    number, name = r"[-\d.e]+", "|".join(settings)
    is_a_range = re.compile(rf"\$\{{ ({number} <=? )?({name}) [<>]=? {number} \}}").fullmatch
    return ranges + [each for each in old if not is_a_range(each)]


def _documentation(old: str, labels: dict[str, str], settings: dict[str, Setting]) -> str:
    head, _, listed = old.partition(HEADING)
    own = {re.sub(r" \(.*", "", labels[key]): each.help for key, each in settings.items()}
    entries = [" ".join(entry.split()) for entry in re.split(r"\n(?=  \S)", listed) if entry]
    kept = [entry for entry in entries if not own.keys() & set(entry.split(":")[0].split(", "))]
    lines = (
        textwrap.fill(
            entry, 96, break_on_hyphens=False, initial_indent="  ", subsequent_indent="    "
        )
        for entry in [*kept, *(f"{label}: {text}" for label, text in own.items())]
    )
    return f"{head.rstrip()}\n\n{HEADING}" + "\n".join(lines)


def _leaving_to_the_preset(make: str, parameters: dict[str, dict[str, Any]]) -> str:
    """Companion gives every argument, so those that the preset sets are hidden and left out.

    The scheme could be chosen beside the preset before that had one. So only its default gives way.
    A fairness of the user's own also holds.
    """
    hidden = RECOMMENDED.keys() - {"scheme", "fairness"}
    for key in parameters.keys() & hidden:
        if "preset" not in (hide := parameters[key].get("hide", "none")):
            parameters[key]["hide"] = f"${{ '{hide}' if preset == 'none' else 'all' }}"
    *lines, end = (line for line in make.splitlines() if not line.startswith("%"))
    for keys, condition in [
        ({"scheme"}, "preset() == 'none' or scheme._param.get_value() != 'bd'"),
        (
            {"fairness"},
            "preset() == 'none' or fairness._param.get_value() not in fairness._param.options",
        ),
        (hidden, "preset() == 'none'"),
    ]:
        if its_own := [line for line in lines if line.strip().partition("=")[0] in keys]:
            lines = [line for line in lines if line not in its_own]
            lines += [f"% if {condition}:", *its_own, "% endif"]
    return "\n".join([*lines, end])


def definition(text: str, settings: dict[str, Setting]) -> str:
    block = yaml.safe_load(text)
    parameters, templates = {each["id"]: each for each in block["parameters"]}, block["templates"]
    better = BETTER_DEFAULTS.get(block["id"], {})
    for key, setting in settings.items():
        if key not in parameters:
            label = key.replace("_", " ").title() + f" ({setting.unit})" * bool(setting.unit)
            parameters[key] = {"id": key, "label": label, "hide": "part"}
            templates["make"] = templates["make"].removesuffix(")") + f"    {key}=${{{key}}},\n)"
        _update(parameters[key], setting, better.get(key, setting.default))
    if "preset" in settings:
        templates["make"] = _leaving_to_the_preset(templates["make"], parameters)
    labels = {key: each["label"] for key, each in parameters.items()}
    block["parameters"] = list(parameters.values())
    if asserts := _asserts(block.get("asserts", []), settings):
        block["asserts"] = asserts
    block["documentation"] = _documentation(block["documentation"], labels, settings)
    sections = (
        yaml.dump(
            {key: value}, Dumper=_Dumper, sort_keys=False, allow_unicode=True, indent=4, width=90
        )
        for key, value in block.items()
    )
    return "".join("\n" * (each.count("\n") > 1) + each for each in sections)


def path_of(name: str) -> Path:
    return ROOT / "grc" / f"ceus_{name}.block.yml"


def files() -> Iterator[tuple[Path, str]]:
    for name in BLOCKS:
        if settings := settings_of(name):
            yield path_of(name), definition(path_of(name).read_text(), settings)
