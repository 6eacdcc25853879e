import re
import shlex
import subprocess

from tests.helpers import ROOT

PAGE = (ROOT / "docs" / "tutorial.md").read_text()


def test_the_tutorials_commands_do_what_it_says(tmp_path):
    for name in ("examples", "LICENSE"):
        (tmp_path / name).symlink_to(ROOT / name)
    said = {}
    for language, text in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language == "python":
            (tmp_path / "myrules.py").write_text(text)
            continue
        for program, *words in map(shlex.split, text.splitlines()):
            if words[0] == "grc":  # a window; the next command compiles the same flowgraph
                assert (tmp_path / words[1]).exists()
                continue
            command = [ROOT / "run" if program == "./run" else program, *words]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            said.setdefault(words[0], []).append(done.stdout + done.stderr)

    still, walking = said["demo"]
    assert "Where the sum rate went" in still
    assert len(re.findall(r"^\d ", still, re.M)) == len(re.findall(r"^\d ", walking, re.M)) == 10
    rates = re.findall(r"^(\S+) +20 +(\d+) +200 +(\S+)", said["sweep"][0], re.M)
    rate = {(name[0], users): float(value) for name, users, value in rates}
    assert rate["c", "40"] - rate["m", "40"] > rate["c", "10"] - rate["m", "10"] > 0
    assert re.search(r"same as live +(\d+) of \1\b", said["replay"][0])
    assert (tmp_path / "walk.png").exists()
