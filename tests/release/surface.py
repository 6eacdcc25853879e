"""Lists the public surface of whichever gr_ceus is imported. `surface.json` is that of 0.1.0."""

import argparse
import inspect
import json
from importlib import import_module

import yaml

from gr_ceus.cli import COMMANDS
from gr_ceus.installation import data_directory

MODULES = ["gr_ceus", "gr_ceus.blocks", "gr_ceus.messages", "gr_ceus.channels"]
OTHERS = ["gr_ceus.sim.process.SimulatorProcess", "gr_ceus.sim.receiver_bank.receiver_bank"]


def shown(default):
    return getattr(default, "__name__", None) or repr(default)


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else shown(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def callables():
    names = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]
    found = {}
    for path in names + OTHERS:
        module, _, name = path.rpartition(".")
        thing = getattr(import_module(module), name)
        found[path] = (
            parameters(thing) if inspect.isfunction(thing) or inspect.isclass(thing) else []
        )
        for method in dir(thing) if inspect.isclass(thing) else ():
            if method.startswith(("set_", "configure", "status", "wait_for", "rate")):
                found[f"{path}.{method}"] = []
    return found


def flags():
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"gr_ceus.cli.{command.replace('-', '_')}").add_arguments(parser)
        found[command] = sorted(parser._option_string_actions)
    return found


def definitions():
    found = {}
    for path in sorted(data_directory("grc").glob("*.block.yml")):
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
    parts = {part.__name__: part() for part in (callables, flags, definitions, tables)}
    lines = (
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for name, part in parts.items()
    )
    print("{" + "\n},\n".join(lines) + "\n}}")
