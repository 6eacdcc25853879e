"""The block definitions and the examples, through Companion's own code."""

import inspect
import re
from functools import reduce

import pytest
import yaml
from gnuradio import gr
from gnuradio.grc.core.utils import epy_block_io

from gr_ceus import blocks, schedule
from gr_ceus.core.rules import RULES
from tests.companion import compile_flowgraph, compile_flowgraphs, run
from tests.helpers import ROOT, rayleigh
from tests.rigs import free_ports
from tools.definitions import BETTER_DEFAULTS


def definition(name):
    return yaml.safe_load((ROOT / "grc" / f"ceus_{name}.block.yml").read_text())


@pytest.mark.parametrize("name", blocks.__all__)
def test_the_definition_agrees_with_the_class(name):
    described, block = definition(name), getattr(blocks, name)()
    parameters = [p for p in described.get("parameters", []) if p["id"] != "gui_hint"]
    defaults = {
        p["id"]: p["default"]
        if p["dtype"] in ("string", "file_save", "file_open")
        else eval(str(p["default"]))
        for p in parameters
    }
    assert defaults == {
        key: p.default for key, p in inspect.signature(type(block)).parameters.items()
    } | BETTER_DEFAULTS.get(described["id"], {})
    assert all(eval(condition[2:-1], {}, defaults) for condition in described.get("asserts", []))
    for callback in described["templates"].get("callbacks", []):
        path, argument = re.fullmatch(r"(.*)\(\$\{(.*)\}\)", callback).groups()
        reduce(getattr, path.split("."), block)(defaults[argument])
    if "algorithm" in defaults:
        assert next(p["options"] for p in parameters if p["id"] == "algorithm") == list(RULES)
    ports = [
        port["id"]
        for side in ("inputs", "outputs")
        for port in described.get(side, [])
        if "id" in port
    ]
    assert all(f"{port}:" in described["documentation"] for port in ports)
    if not isinstance(block, gr.hier_block2):  # Companion embeds no hierarchical block
        embedded = epy_block_io.extract(f"from gr_ceus.blocks import {name}")
        assert sorted(
            port[0] for port in embedded.sinks + embedded.sources if port[1] == "message"
        ) == sorted(ports)
        assert block.counts["rejected"] == 0


def test_the_small_blocks_compile_and_connect(tmp_path):
    kinds = ["scheduler", "framer", "precoder", "clip_counter", "channel_estimator", "decoder"]
    changes = {
        "precoder": {"fft_len": "64"},
        "channel_estimator": {"n_rx": "1"},
        "decoder": {"n_rx": "1"},
    }
    states = {"coordinate": [0, 0], "state": "enabled"}
    parts = [
        {
            "name": kind,
            "id": f"ceus_{kind}",
            "parameters": {"n_tx": "1"} | changes.get(kind, {}),
            "states": states,
        }
        for kind in kinds
    ]
    parts.append(
        {
            "name": "serial",
            "id": "blocks_vector_to_stream",
            "parameters": {"num_items": "64"},
            "states": states,
        }
    )
    wires = [
        "scheduler schedule framer schedule",
        "framer 0 precoder 0",
        "precoder 0 serial 0",
        "channel_estimator csi scheduler csi",
        *(f"serial 0 {kind} 0" for kind in kinds[3:]),
    ]
    options = {"parameters": {"id": "ceus_parts", "generate_options": "no_gui"}, "states": states}
    flowgraph = {
        "options": options,
        "blocks": parts,
        "connections": [wire.split() for wire in wires],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "parts.grc").write_text(yaml.safe_dump(flowgraph))
    compile_flowgraph(tmp_path / "parts.grc", tmp_path)
    assert "'power': 100" in run(
        "-c",
        "import ceus_parts; print(vars(ceus_parts.ceus_parts().scheduler.settings))",
        PYTHONPATH=str(tmp_path),
    )


EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    return compile_flowgraphs(EXAMPLES, tmp_path_factory.mktemp("examples"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples_compile_and_the_headless_ones_run(path, scripts):
    script = scripts[path]
    if path.stem == "loopback":
        counts = re.search(r"intact payloads by user: (.*)", run(script, "--port", free_ports(13)))[
            1
        ]
        assert sum(yaml.safe_load(counts).values()) >= 500
    elif path.stem == "embedded_block":
        assert "(schedule_id . 3)" in run(script, "--port", free_ports(20))
    elif path.stem == "usrp_transmitter":
        assert re.search(r"uhd\.usrp_sink\(.*?\"packet_len\"", script.read_text(), re.DOTALL)
        assert "set_time_unknown_pps" in script.read_text() and "set_clock(" in script.read_text()


def test_a_rule_beside_the_flowgraph_is_found_from_elsewhere(tmp_path):
    flowgraph = yaml.safe_load((ROOT / "examples/schedule_and_precode.grc").read_text())
    parameters = {block["name"]: block["parameters"] for block in flowgraph["blocks"]}
    assert parameters["scheduler"] == parameters["precoder"] == {"n_tx": "2"}  # as they come
    parameters["scheduler"]["algorithm"] = "myrules.strongest"
    (path := tmp_path / "schedule_and_precode.grc").write_text(yaml.safe_dump(flowgraph))
    tutorial = (ROOT / "docs/tutorial.md").read_text()
    (tmp_path / "myrules.py").write_text(re.search(r"```python(.*?)```", tutorial, re.DOTALL)[1])
    (elsewhere := tmp_path / "elsewhere").mkdir()
    assert "users [0] share" in run(compile_flowgraph(path, elsewhere))


@pytest.mark.parametrize("n_tx", [2, 8])
def test_companions_back_off_keeps_a_schedulers_power_from_clipping(n_tx):
    power, backoff_db = (
        float(next(p["default"] for p in definition(name)["parameters"] if p["id"] == key))
        for name, key in [("scheduler", "power"), ("precoder", "backoff_db")]
    )
    precoder = schedule(rayleigh(20, 1, n_tx), power).precoder * 10 ** (-backoff_db / 20)
    assert abs((precoder @ rayleigh(precoder.shape[1], 100_000)).view(float)).max() < 1


def test_blocks_can_be_told_apart_and_hide_what_does_not_apply():
    described = [yaml.safe_load(path.read_text()) for path in (ROOT / "grc").glob("*.yml")]
    assert len({each["label"] for each in described}) == len(described)
    hides = {p["id"]: p.get("hide", "") for p in definition("transmitter")["parameters"]}
    for key, hidden_if_pipelined in [("data_frames", True), ("n_users", True), ("predict", False)]:
        for pipelined in (False, True):
            hide = eval(hides[key][2:-1], {"pipelined": pipelined, "preset": "none"})
            assert (hide == "all") == (pipelined == hidden_if_pipelined)


def test_the_numpy_example():
    assert re.fullmatch(
        r"users \[( *\d+){4}\] share 4\d\.\d bit/s/Hz\n", run(ROOT / "examples/numpy_only.py")
    )


@pytest.mark.parametrize("chosen, is_given", [("bd", False), ("zf", True)])
def test_a_scheme_chosen_beside_the_preset_still_holds(tmp_path, chosen, is_given):
    flowgraph = yaml.safe_load((ROOT / "examples" / "usrp_transmitter.grc").read_text())
    station = next(x for x in flowgraph["blocks"] if x["name"] == "transmitter")
    station["parameters"]["scheme"] = chosen
    (path := tmp_path / "usrp_transmitter.grc").write_text(yaml.safe_dump(flowgraph))
    assert ("scheme=" in compile_flowgraph(path, tmp_path).read_text()) == is_given
