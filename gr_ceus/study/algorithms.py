"""The names that studies take in --algorithms: rule[:scheme][@max users][+prediction]."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gr_ceus.core.rules import find_rule
from gr_ceus.core.schemes import SCHEMES
from gr_ceus.settings.checks import choice

CAPACITY = "dirty_paper"
PREDICTION = "+prediction"


class Algorithm(NamedTuple):
    rule: str
    scheme: str | None
    max_users: int | None  # 0 for no limit
    predicts: bool


def parse(name: str) -> Algorithm:
    rest = name.removesuffix(PREDICTION)
    limit = re.search(r"@(\d+)$", rest)
    rule, _, scheme = rest[: limit.start() if limit else None].partition(":")
    return Algorithm(rule, scheme or None, int(limit[1]) if limit else None, rest != name)


def check(name: str) -> Algorithm:
    """A dotted rule is imported."""
    algorithm = parse(name)
    find_rule(algorithm.rule, "each of --algorithms")
    choice(algorithm.scheme or "bd", f"the scheme in {name}", SCHEMES)
    return algorithm


def with_variants(names: Iterable[str], max_users: Sequence[int], predict: bool) -> list[str]:
    """Each name once for each of several limits, and again with prediction."""
    variants = []
    for name in names:
        if name == CAPACITY or parse(name).predicts:
            variants.append(name)
            continue
        several = len(max_users) > 1 and parse(name).max_users is None
        for limit in max_users if several else [0]:
            limited = f"{name}@{limit}" if limit else name
            variants += [limited, limited + PREDICTION] if predict else [limited]
    return list(dict.fromkeys(variants))
