"""The examples that rest on the simulation block, run as a user would."""

import json
import re
import socket
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import yaml

from tests.companion import compile_flowgraph, run
from tests.helpers import ROOT, group_is_gone, wait_until
from tests.rigs import free_ports

EXAMPLES = ROOT / "examples"

# The window's own `main`, with a timer that reads the charts, and flips the switch once.
DRIVE_THE_WINDOW = """
import json, ceus_live
from PyQt5 import Qt

class Driven(ceus_live.ceus_live):
    def show(self):
        self.set_shown_user(3)
        self.seen, self.look_at = [], 50
        self.watch = Qt.QTimer(interval=100, timeout=self.look)
        self.watch.start()

    def look(self):
        if self.dashboard.counts["schedules"] < self.look_at:
            return
        self.seen.append([axes.get_title() for axes in self._dashboard_win.figure.axes])
        self.set_max_users(1)
        self.look_at = self.dashboard.counts["schedules"] + 30
        if " 1 at once" in self.seen[-1][1] and len(self.seen) > 2:
            self.watch.stop(), self.stop(), self.wait()
            blocks = self.checker, self.simulation, self.dashboard
            print("seen", json.dumps([self.seen, [x.status()["rejected"] for x in blocks]]))
            Qt.QApplication.quit()

ceus_live.main(Driven)
"""

OWN_RULE = """
import gr_ceus

def score(problem, chosen):
    print("own rule")
    return abs(problem.h).sum(axis=(1, 2, 3))

rule = gr_ceus.greedy(score)
"""


def transfer(script, size):
    original, copy = script.with_name("original"), script.with_name("copy")
    original.write_bytes(np.random.default_rng(0).bytes(size))
    printed = run(script, "--input-path", original, "--output-path", copy)
    assert copy.read_bytes() == original.read_bytes()
    return printed


def test_ten_megabytes_arrive_on_a_moving_channel(tmp_path):
    printed = transfer(compile_flowgraph(EXAMPLES / "file_transfer.grc", tmp_path), 10_000_000)
    assert "10,000,000 bytes arrived" in printed and " 0 payloads given up" in printed


def test_a_dotted_algorithm_and_the_ports_of_one_chosen_user(tmp_path):
    flowgraph = yaml.safe_load((EXAMPLES / "file_transfer.grc").read_text())
    parameters = {block["name"]: block["parameters"] for block in flowgraph["blocks"]}
    parameters["transmitter"]["algorithm"] = "myrules.rule"
    parameters["simulation"] |= {"n_users": "2", "n_rx": "[2, 1]", "chosen_users": "0"}
    for wire in flowgraph["connections"]:
        if wire[2] == "joiner":
            wire[1] = "user_payload"
    (path := tmp_path / "file_transfer.grc").write_text(yaml.safe_dump(flowgraph))
    (tmp_path / "myrules.py").write_text(OWN_RULE)
    (elsewhere := tmp_path / "elsewhere").mkdir()  # as when the flowgraph's folder is read-only
    assert "own rule" in transfer(compile_flowgraph(path, elsewhere), 30_000)


def test_datagrams_reach_two_users(tmp_path):
    script, port = compile_flowgraph(EXAMPLES / "udp.grc", tmp_path), free_ports(4)
    words = [sys.executable, script, "--in-port", str(port), "--out-port", str(port + 2)]
    rng = np.random.default_rng(0)
    sent = [[rng.bytes(size) for size in (1, 1400, 16_384, 64)] for _ in range(2)]
    with ExitStack() as stack:
        ends = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
        example = stack.enter_context(
            subprocess.Popen(words, stdout=subprocess.PIPE, text=True, start_new_session=True)
        )
        stack.callback(example.kill)
        assert any(line.startswith("user 1:") for line in example.stdout)
        for user, end in enumerate(ends):
            end.bind(("127.0.0.1", port + 2 + user))
            end.settimeout(60)
            for datagram in sent[user]:
                end.sendto(datagram, ("127.0.0.1", port + user))
        assert [[end.recv(65_536) for _ in range(4)] for end in ends] == sent
        example.terminate()
        assert example.wait(60) == 0
        wait_until(lambda: group_is_gone(example))


def test_the_live_window_shows_the_multi_user_gain(tmp_path):
    compile_flowgraph(EXAMPLES / "live.grc", tmp_path)
    (tmp_path / "drive.py").write_text(DRIVE_THE_WINDOW)
    printed = run(tmp_path / "drive.py", QT_QPA_PLATFORM="offscreen", XDG_CONFIG_HOME=str(tmp_path))
    (before, *_, after), rejected = json.loads(re.search(r"^seen (.*)", printed, re.M)[1])
    several, one = (float(re.search(r"[\d.]+", titles[0])[0]) for titles in (before, after))
    assert several > 1.3 * one > 0 and rejected == [0, 0, 0]
    assert re.fullmatch(r"User 3: \S+ 0\.\d\d, SINR [\d.]+ dB", after[2])


def test_the_separate_blocks_take_antenna_lists_and_one_symbol_output(tmp_path):
    port, states = free_ports(3), {"coordinate": [0, 0], "state": "enabled"}
    sizes = {"port": str(port + 1), "n_users": "2", "n_rx": "[2, 1]"}
    parts = {
        "ceus_simulator": sizes | {"tx": f"tcp://127.0.0.1:{port}"},
        "ceus_receiver_bank": sizes | {"n_shown": "1"},
        "blocks_message_debug": {},
    }
    options = {"id": "ceus_parts", "generate_options": "no_gui"}
    flowgraph = {
        "options": {"parameters": options, "states": states},
        "blocks": [
            {"name": f"part{place}", "id": kind, "parameters": parts[kind], "states": states}
            for place, kind in enumerate(parts)
        ],
        "connections": [["part1", "symbols", "part2", "store"]],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "parts.grc").write_text(yaml.safe_dump(flowgraph))
    compile_flowgraph(tmp_path / "parts.grc", tmp_path)
    (tmp_path / "build.py").write_text(
        "import ceus_parts as p; print(p.ceus_parts().part0.antennas)"
    )
    assert "[2, 1]" in run(tmp_path / "build.py")
