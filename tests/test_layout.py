"""The source as a reader meets it: layers, docstrings, and the files made from the settings."""

import ast
import graphlib
import inspect
import pydoc
from importlib import import_module

import pytest

import gr_ceus
from gr_ceus.mac.config import (
    RECEIVER_SETTINGS,
    TRANSMITTER_SETTINGS,
    FramerConfig,
    SchedulerConfig,
)
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.settings.declaration import declared
from tests.helpers import ROOT
from tests.release import surface
from tools import definitions, generate

LAYERS = [
    *(
        "cli",
        "study",
        "sim.network",
        "sim.loop",
        "sim.air",
        "usrp",
        "blocks",
        "blocks.runtime",
        "ip",
    ),
    *("messages", "wire", "recording", "channels", "metrics", "sim.traffic"),
    *("mac", "phy", "core", "numerics", "settings", "host"),
]
SOURCES = {
    ".".join(path.relative_to(ROOT / "gr_ceus").with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text())
    )
    for path in (ROOT / "gr_ceus").glob("*/**/*.py")
}


def all_imports(tree):
    """Also those within functions, and those only for the type checker."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (origin + each.name for each in node.names)


def imports_of(module):
    for path in all_imports(SOURCES[module]):
        if path.startswith("gr_ceus."):
            path = path.removeprefix("gr_ceus.")
            yield path if path in SOURCES else path.rpartition(".")[0]


def imports_gnu_radio(tree):
    return any(path.partition(".")[0] in ("gnuradio", "pmt") for path in all_imports(tree))


def layer_of(module):
    if module == "sim":
        return LAYERS.index("sim.loop")
    return LAYERS.index(max((x for x in LAYERS if f"{module}.".startswith(f"{x}.")), key=len))


def test_no_import_runs_upward_or_through_an_alias():
    for module in SOURCES:
        for imported in imports_of(module):
            assert imported in SOURCES, f"{module} imports by a path of an earlier release"
            assert layer_of(imported) >= layer_of(module), f"{module} imports {imported}"


def test_no_import_runs_in_a_circle():
    graphlib.TopologicalSorter({module: set(imports_of(module)) for module in SOURCES}).prepare()


@pytest.mark.parametrize(
    "line",
    [
        "import gnuradio.gr",
        "from gnuradio.gr import x",
        "from gnuradio import gr",
        "import os, pmt",
    ],
)
def test_an_import_of_gnu_radio_is_noticed(line):
    assert imports_gnu_radio(ast.parse(f"def function():\n    {line}"))


def test_all_below_the_messages_knows_no_gnu_radio():
    below = [module for module in SOURCES if layer_of(module) > LAYERS.index("messages")]
    # These two look for GNU Radio, to say what is wrong with it.
    assert {x for x in below if imports_gnu_radio(SOURCES[x])} == {
        "host.installation",
        "host.versions",
    }


def test_every_class_of_the_mac_and_the_phy_has_a_docstring():
    assert not [
        f"{module}.{node.name}"
        for module in SOURCES
        if module.startswith(("mac", "phy"))
        for node in ast.walk(SOURCES[module])
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ]


def test_all_that_users_import_has_a_docstring():
    missing = []
    for module in map(import_module, surface.MODULES):
        for thing in (getattr(module, name) for name in module.__all__):
            if inspect.isclass(thing) or inspect.isfunction(thing):
                (node,) = ast.parse(inspect.getsource(thing)).body
                missing += [thing.__name__] * (not ast.get_docstring(node))
            if inspect.isclass(thing):
                methods = {name: getattr(thing, name) for name, _ in surface.methods(thing)}
                ours = (
                    name for name in methods if "gr_ceus" in str(inspect.getmodule(methods[name]))
                )
                missing += [f"{thing.__name__}.{x}" for x in ours if not inspect.getdoc(methods[x])]
    assert not missing


def test_dir_and_help_show_the_functions():
    assert {"schedule", "select_users", "precode"} <= set(dir(gr_ceus))
    assert "Choose users and precode" in pydoc.render_doc(gr_ceus)


@pytest.mark.parametrize("name", definitions.BLOCKS)
def test_a_blocks_signature_has_the_declared_defaults(name):
    arguments = inspect.signature(definitions.BLOCKS[name]).parameters
    settings = definitions.settings_of(name)
    assert {key: arguments[key].default for key in settings} == {
        key: each.default for key, each in settings.items()
    }
    assert all(each.help for each in settings.values())
    assert name in ("simulation", "receiver_bank") or settings.keys() == arguments.keys()


@pytest.mark.parametrize(
    "name, settings",
    [
        ("transmitter", TRANSMITTER_SETTINGS),
        ("framer", declared(FrameFormat, FramerConfig)),
        ("scheduler", declared(SchedulerConfig)),
        ("receiver", RECEIVER_SETTINGS),
        ("channel_estimator", RECEIVER_SETTINGS),
        ("decoder", RECEIVER_SETTINGS.keys() - {"n_subbands", "compact"}),
        ("receiver_bank", RECEIVER_SETTINGS.keys() - {"user"}),
    ],
)
def test_a_block_takes_every_setting_of_its_plain_part(name, settings):
    arguments = inspect.signature(definitions.BLOCKS[name]).parameters
    assert not set(settings) - arguments.keys()


def test_generated_files_are_current():
    stale = [path.name for path, text in generate.files() if path.read_text() != text]
    assert not stale, "run: ./run python -m tools.generate"
