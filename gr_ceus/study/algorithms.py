"""The names that studies take in --algorithms: rule[:scheme][@max users][+predictor][/fairness]."""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

from gr_ceus.core.rules import find_rule
from gr_ceus.core.schemes import find_scheme
from gr_ceus.mac.csi.prediction.own import find_predictor
from gr_ceus.mac.scheduler.fairness import find_fairness

CAPACITY = "dirty_paper"
_OURS = "prediction"  # after the +, for the default predictor
_NAME = re.compile(r"([^:+/]*?)(?::([^+/]*?))?(?:@(\d+))?(?:\+([^/]*))?(?:/(.*))?", re.S).fullmatch


class Algorithm(NamedTuple):
    """None stands for a part that its name leaves open."""

    rule: str
    scheme: str | None = None
    max_users: int | None = None  # 0 for no limit
    predictor: str | None = None
    fairness: str | None = None

    @property
    def predicts(self) -> bool:
        return self.predictor is not None

    def __str__(self) -> str:
        predictor = _OURS if self.predictor == "default" else self.predictor
        parts = zip(":@+/", (self.scheme, self.max_users, predictor, self.fairness), strict=True)
        return self.rule + "".join(f"{sign}{part}" for sign, part in parts if part is not None)


def parse(name: str) -> Algorithm:
    parts = _NAME(name)
    assert parts
    rule, scheme, limit, predictor, fairness = parts.groups()
    predictor = "default" if predictor == _OURS else predictor
    return Algorithm(rule, scheme or None, int(limit) if limit else None, predictor, fairness)


def check(name: str) -> Algorithm:
    """Dotted names are imported."""
    algorithm = parse(name)
    find_rule(algorithm.rule, "each of --algorithms")
    find_scheme(algorithm.scheme or "bd", f"the scheme in {name}")
    if algorithm.predictor is not None:
        find_predictor(algorithm.predictor, f"the predictor in {name}")
    if algorithm.fairness is not None:
        find_fairness(algorithm.fairness, f"the fairness in {name}")
    return algorithm


def with_variants(
    names: Iterable[str],
    max_users: Sequence[int] = (),
    predictors: Sequence[str | None] = (),
    schemes: Sequence[str] = (),
    fairnesses: Sequence[str] = (),
) -> list[str]:
    """Each name with each of these parts that it leaves open.

    One limit or one fairness is the whole study's, and so is not written into the names.
    """
    limits = [limit or None for limit in max_users] if len(max_users) > 1 else []
    offered = schemes, limits, predictors, fairnesses if len(fairnesses) > 1 else []
    variants: list[str] = []
    for name in names:
        rule, *own = parse(name)
        choices = (
            others if part is None and others and name != CAPACITY else [part]
            for part, others in zip(own, offered, strict=True)
        )
        variants += (str(Algorithm._make([rule, *parts])) for parts in product(*choices))
    return list(dict.fromkeys(variants))
