"""Every command and flag, from its parser."""

import argparse
import re
from collections.abc import Iterator
from importlib import import_module

from gr_ceus.cli import COMMANDS
from tools.reference.markdown import required, table


def _row(action: argparse.Action) -> tuple[str, str]:
    names, value = ", ".join(action.option_strings), action.metavar or action.dest.upper()
    if action.choices:
        value = "|".join(map(str, action.choices))
    usage = names if action.nargs == 0 else f"{names} {value}".strip()
    text = required(action.help, usage).removesuffix(" (default: %(default)s)") % vars(action)
    text = re.sub(r"(?<!\S)--[a-z-]+", r"`\g<0>`", text)
    return f"`{usage}`", text


def paragraphs() -> Iterator[str]:
    yield "# Commands"
    yield (
        "Look up any command's flags here. Type `./run COMMAND` in a checkout, or\n"
        "`gr-ceus COMMAND` once it is [installed](../install.md). A default stands in brackets."
    )
    first_in: dict[tuple[str, str], str] = {}
    for command, summary in COMMANDS.items():
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"gr_ceus.cli.{command.replace('-', '_')}").add_arguments(parser)
        yield f"## {command}"
        yield f"{summary[0].upper()}{summary[1:]}. {parser.epilog or ''}".strip()
        for place, group in enumerate(parser._action_groups):
            rows = list(map(_row, group._group_actions))
            if place > 1 and rows:  # after argparse's own two
                yield f"**{str(group.title).capitalize()}**"
            if shared := [row for row in rows if place > 1 and row in first_in]:
                flags, other = (row[0].split()[0].strip("`") for row in shared), first_in[shared[0]]
                yield f"As for [`{other}`](#{other}): {', '.join(f'`{x}`' for x in flags)}."
            yield table(["Flag", "Meaning"], (row for row in rows if row not in shared))
            first_in = dict.fromkeys(rows, command) | first_in
