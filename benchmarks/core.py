"""Selection and precoding, called from Python with all checks."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from pyphysim.comm.blockdiagonalization import BlockDiagonalizer

from benchmarks.timing import Row, compare, faster, rayleigh, slower
from gr_ceus import Plan, precode, schedule, select_users, warm_up
from gr_ceus.phy.grid import used_subcarriers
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


def _eight_taps(n_users: int, fft_len: int = 64) -> list[np.ndarray]:
    """Draws of the link's subcarriers: 52 of 64."""
    bins, taps = used_subcarriers(fft_len), _draws(n_users, 8, 2, 8)
    return [np.fft.fft(each / 8**0.5, fft_len, axis=1).take(bins, axis=1) for each in taps]


def _coordinated_rows() -> Iterator[Row]:
    draws, plain = _eight_taps(10, 128), partial(schedule, power=POWER, selection_subcarriers=8)
    ours = partial(plain, scheme="coordinated_bd")
    work = "`coordinated_bd`, 10 users, 104 subcarriers, chosen on 8"
    yield slower(f"{work}, against `bd`", compare(ours, plain, draws), "at most 4×")
    rates = np.mean([[ours(H).sum_rate, plain(H, algorithm="streams").sum_rate] for H in draws], 0)
    shown = (f"{rate:.1f} bit/s/Hz" for rate in rates)
    yield Row("its rate, against `streams`", *shown, f"{rates[0] / rates[1]:.1%}", "99 %")


def _wideband_rows() -> Iterator[Row]:
    """What must fit inside a frame, against conditional entropy with `bd` on the same channel."""
    channels = {"8 taps": _eight_taps(20), "independent": _draws(20, 52, 2, 8)}
    for argument, value, aim in [
        ("algorithm", "streams", "at most 6×"),
        ("power_limit", "per_antenna", "at most 5×"),
        ("scheme", "rzf", "at most 2×"),
    ]:
        for kind, draws in channels.items():
            ours = partial(schedule, power=POWER, **{argument: value})
            work = f"`{value}`, 20 users, 52 subcarriers ({kind}), against `schedule`"
            yield slower(work, compare(ours, _schedule, draws, rounds=31), aim)
    pair = compare(partial(schedule, power=POWER, error_var=0.01), _schedule, _eight_taps(10))
    yield slower("`error_var`, 10 users, 52 subcarriers (8 taps), against `schedule`", pair, "")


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
    yield faster("52 subcarriers on two threads, against one", pair, "about 1×")
    crowd = _draws(2000, 52, 2, 8, count=1)
    pair = compare(lambda H: schedule(H, POWER, threads=2), _schedule, crowd, rounds=15)
    yield faster("the same with 2,000 users", pair, "above 1×")
    yield from _wideband_rows()
    yield from _coordinated_rows()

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
