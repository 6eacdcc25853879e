"""Selection and precoding, called from Python with all checks."""

import tracemalloc
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from pyphysim.comm.blockdiagonalization import BlockDiagonalizer

from benchmarks.timing import Row, compare, faster, rayleigh, slower
from gr_ceus import Plan, precode, schedule, select_users, warm_up
from tests import literal

POWER = 100.0


def _draws(*shape: int, count: int = 8) -> list[np.ndarray]:
    return [rayleigh(*shape, seed=seed) for seed in range(count)]


def _schedule(H: np.ndarray) -> Plan:
    return schedule(H, POWER)


def _literal(H: np.ndarray) -> list[int]:
    return literal.conditional_entropy(H, POWER)


def _peak_bytes(H: np.ndarray) -> int:
    tracemalloc.start()
    _schedule(H)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows() -> Iterator[Row]:
    warm_up()
    usual = _draws(100, 2, 8)
    yield faster(
        "`select_users`", compare(lambda H: select_users(H, POWER), _literal, usual), "1,000×"
    )
    yield faster("`schedule`", compare(_schedule, _literal, usual), "500×")

    theirs, users = BlockDiagonalizer(4, POWER / 4, 1.0), [0, 1, 2, 3]
    pair = compare(
        lambda H: precode(H, users, POWER), theirs.block_diagonalize, _draws(4, 2, 8), _draws(8, 8)
    )
    yield faster("`precode`, 4 users, against pyphysim", pair, "15×")

    for rule, aim in [("beam", "at most 20×"), ("streams", "at most 100×")]:
        pair = compare(lambda H, rule=rule: schedule(H, POWER, rule), _schedule, usual)
        yield slower(f"`{rule}`, against `schedule`", pair, aim)

    wide = _draws(100, 52, 2, 8, count=2)
    flat = [list(np.ascontiguousarray(H.swapaxes(0, 1))) for H in wide]
    pair = compare(_schedule, lambda each: [_schedule(H) for H in each], wide, flat)
    yield faster("52 subcarriers, against 52 flat calls", pair, "1×")
    pair = compare(lambda H: schedule(H, POWER, threads=2), _schedule, wide)
    yield faster("52 subcarriers on two threads, against one", pair, "above 1×")

    for few, many in pairwise(_draws(n_users, 2, 8, count=1) for n_users in (100, 1000, 10_000)):
        step = f"{len(many[0]):,} users, against {len(few[0]):,}"
        yield slower(step, compare(_schedule, _schedule, many, few), "at most 11×")
        large, small = _peak_bytes(many[0]), _peak_bytes(few[0])
        yield Row(
            f"{step}: memory",
            f"{large / 1e3:,.0f} kB",
            f"{small / 1e3:,.0f} kB",
            f"{large / small:.3g}×",
            "at most 11×",
        )

    for n_rx in (1, 3, 4):
        yield faster(
            f"`schedule`, N = {n_rx}", compare(_schedule, _literal, _draws(100, n_rx, 8), rounds=15)
        )
    pair = compare(_schedule, _literal, _draws(200, 2, 64, count=1), rounds=1)
    yield faster("`schedule`, M = 64, 200 users", pair)
