"""Lists the public surface of whichever gr_ceus is imported. Each release's folder has its own.

To pin a release, run this file on its checkout, and save the output as surface.json.
"""

import argparse
import inspect
import json
import subprocess
import sys
from enum import Enum
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import yaml

import gr_ceus
from gr_ceus import blocks
from gr_ceus.cli import COMMANDS

# By the paths under which they were released.
MODULES = [
    "gr_ceus",
    "gr_ceus.blocks",
    "gr_ceus.messages",
    "gr_ceus.messages.estimates",
    "gr_ceus.channels",
    "gr_ceus.recording",
    "gr_ceus.usrp",
    "gr_ceus.link.fec",
    "gr_ceus.station.prediction",
    "gr_ceus.sim.air",
    "gr_ceus.sim",
    "gr_ceus.phy.fec",
    "gr_ceus.mac.csi.prediction",
]
OTHERS = [  # a colon comes before a method
    "gr_ceus.sim.process.SimulatorProcess",
    "gr_ceus.sim.receiver_bank.receiver_bank",
    "gr_ceus.sim.simulation.simulation",
    "gr_ceus.core.rules.find_rule",
    "gr_ceus.blocks.feedback.feedback_sink",
    "gr_ceus.blocks.feedback.feedback_source",
    "gr_ceus.blocks.stream_router.stream_router",
    "gr_ceus.core.rules.RuleError",
    "gr_ceus.mac.transmitter.Transmitter",
    "gr_ceus.mac.scheduler.scheduler.Scheduler:take",
    "gr_ceus.mac.framer.Framer:hear",
    "gr_ceus.mac.framer.Framer:put",
    "gr_ceus.sim.air.process.SimulatorProcess",
    "gr_ceus.sim.loop.receiver_bank.receiver_bank",
    "gr_ceus.sim.loop.simulation.simulation",
]
PARTS = {
    "transmitter": ["scheduler", "framer", "precoder", "clip_counter"],
    "receiver": ["estimator", "decoder"],
}
BLOCK_METHODS = (
    *("set_", "configure", "status", "wait_for", "figures", "table", "endpoint", "close"),
    *("deadline", "wake", "gains", "settings"),
)


def shown(default):
    return getattr(default, "__name__", None) or repr(default)


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else shown(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def methods(kind):
    """Of a block, those for users and not for GNU Radio. Of any other class, all public ones."""
    is_block = hasattr(kind, "to_basic_block")
    for name in dir(kind):
        if name.startswith(BLOCK_METHODS) if is_block else not name.startswith("_"):
            method = getattr(kind, name)
            is_ours = inspect.isfunction(method) and method.__module__.startswith("gr_ceus")
            yield name, parameters(method) if is_ours else []


def parts():
    """The hierarchical blocks' parts, in both modes."""
    wholes = [blocks.transmitter(), blocks.transmitter(pipelined=True), blocks.receiver()]
    names = ["transmitter", "transmitter(pipelined)", "receiver"]
    for name, whole in zip(names, wholes, strict=True):
        for part in PARTS[type(whole).__name__]:
            yield f"{name}.{part}", getattr(whole, part)


def callables():
    names = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]
    found = {}
    for path in names + OTHERS:
        module, _, name = path.rpartition(".")
        thing = attrgetter(name.replace(":", "."))(import_module(module))
        has_pythons_own = inspect.isclass(thing) and issubclass(thing, Enum | Exception)
        is_called = inspect.isfunction(thing) or (inspect.isclass(thing) and not has_pythons_own)
        found[path] = parameters(thing) if is_called else []
        if inspect.isclass(thing):
            found |= {f"{path}.{name}": given for name, given in methods(thing)}
    for path, part in parts():
        ours = (each for each in methods(type(part)) if each[0] != "set_msg_handler")
        found |= {f"{path}.{name}": given for name, given in ours}
    return found


def counters():
    made = {name: getattr(blocks, name)() for name in blocks.__all__}
    return {name: sorted(block.status()) for name, block in [*made.items(), *parts()]}


def json_keys():
    words = ["-m", "gr_ceus", "demo", "--json", "--users", "2", "--n-tx", "2", "--schedules", "2"]
    result = json.loads(subprocess.check_output([sys.executable, *words]))
    parts = {"demo": result, "budget": result["budget"], "user": result["users"][0]}
    parts |= {name: result[name] for name in ("transmitter", "receiver")}
    return {name: sorted(part) for name, part in parts.items()}


def flags():
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"gr_ceus.cli.{command.replace('-', '_')}").add_arguments(parser)
        found[command] = sorted(parser._option_string_actions)
    return found


def definitions():
    found = {}
    for path in sorted((Path(gr_ceus.__file__).parents[1] / "grc").glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        found[block["id"]] = {
            "parameters": {
                each["id"]: str(each["default"]) for each in block.get("parameters", [])
            },
            **{
                side: [
                    [port.get("id", port["domain"]), bool(port.get("optional"))] for port in ports
                ]
                for side in ("inputs", "outputs")
                for ports in [block.get(side, [])]
            },
        }
    return found


def tables():
    rules, schemes = (import_module(f"gr_ceus.core.{name}") for name in ("rules", "schemes"))
    return {"rules": list(rules.RULES), "schemes": list(schemes.SCHEMES)}


if __name__ == "__main__":
    kinds = callables, flags, definitions, tables, counters, json_keys
    listed = {kind.__name__: kind() for kind in kinds}
    lines = (
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for name, part in listed.items()
    )
    print("{" + "\n},\n".join(lines) + "\n}}")
