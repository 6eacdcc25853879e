import sys

import pytest

import gr_ceus
from gr_ceus.core.rules import RULES, find_rule
from tests.helpers import rayleigh


@pytest.fixture
def own_modules(tmp_path, monkeypatch):
    (tmp_path / "myrules.py").write_text("number = 3\ndef rule(problem):\n    return [2, 0]\n")
    (tmp_path / "brokenrules.py").write_text("1 / 0\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in ("", ".")])
    yield
    sys.modules.pop("myrules", None)


def test_a_rule_is_found_by_name_as_itself_or_in_the_current_directory(own_modules):
    H = rayleigh(4, 2, 4)
    assert find_rule("beam") is find_rule(RULES["beam"]) is RULES["beam"]
    assert list(gr_ceus.select_users(H, 10.0, find_rule("myrules.rule"))) == [2, 0]


def test_schedule_imports_nothing(own_modules):
    sys.path.append("")
    with pytest.raises(ValueError, match="algorithm must be one of"):
        gr_ceus.schedule(rayleigh(4, 2, 4), 10.0, "myrules.rule")
    assert "myrules" not in sys.modules


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        *((bad, "must be one of conditional_entropy") for bad in ("best", "", ".a", "a/b.c", None)),
        ("norules.rule", "No module named 'norules'"),
        ("myrules.other", "has no attribute 'other'"),
        ("myrules.number", "is not a function"),
        ("brokenrules.rule", "ZeroDivisionError"),
    ],
)
def test_a_rule_that_cannot_be_found_is_explained(own_modules, bad, cause):
    with pytest.raises(ValueError, match=f"--algorithm .*{cause}"):
        find_rule(bad, "--algorithm")
