"""Conditional-entropy selection with the subcarriers shared among threads.

Waking a thread takes about as long as one step of the selection. So each thread is woken once, runs
the whole greedy loop on its own band, and adds its figures to the others' without leaving
compiled code.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numba import types

from gr_ceus.core.selection.band import Band, bd_rate, make_band
from gr_ceus.core.selection.conditional_entropy import sum_conditional_entropy
from gr_ceus.core.selection.search import greedy_loop
from gr_ceus.numerics.jit import intrinsic, kernel, leaf, routine

_yield_processor = types.ExternalFunction("sched_yield", types.intc())
_GONE = 2**62


class _Member(NamedTuple):
    band: Band
    weights: np.ndarray
    rank: int
    posted: np.ndarray  # (thread,): how many sums each has posted its part of
    parts: np.ndarray  # (2, thread, user): two sets, as a thread can be one sum ahead


@intrinsic
def _exchange_add(_: Any, counters: Any, index: Any, step: Any) -> Any:
    """Atomically add to counters[index], and return its old value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(counters)(context, builder, values[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [values[1]]), values[2], "seq_cst")

    return types.int64(counters, types.int64, types.int64), generate


@leaf
def _sum_over_team(member: _Member, values: np.ndarray) -> None:
    done = member.posted[member.rank]
    parts, count = member.parts[done % 2], min(len(values), member.parts.shape[2])
    for i in range(count):
        parts[member.rank, i], values[i] = values[i], 0.0
    _exchange_add(member.posted, member.rank, 1)
    for thread in range(len(parts)):
        while _exchange_add(member.posted, thread, 0) <= done:
            _yield_processor()
        for i in range(count):
            values[i] += parts[thread, i]


@routine
def _score(member: _Member, chosen: np.ndarray) -> np.ndarray:
    entropies = sum_conditional_entropy(member.band, chosen)
    _sum_over_team(member, entropies)
    return entropies


@routine
def _rate(member: _Member, users: np.ndarray) -> float:
    rate = np.full(1, bd_rate(member.band, users))
    _sum_over_team(member, rate)
    return rate[0]


_greedy = routine(greedy_loop(_score, _rate))


@kernel
def _take_part(
    h: np.ndarray,
    power: float,
    weights: np.ndarray,
    max_users: int,
    rank: int,
    posted: np.ndarray,
    parts: np.ndarray,
) -> np.ndarray:
    n_subcarriers, size = h.shape[1], len(posted)
    band = make_band(
        h, power, weights, n_subcarriers * rank // size, n_subcarriers * (rank + 1) // size
    )
    member = _Member(band, band.weights[: len(h)], rank, posted, parts)
    _sum_over_team(member, member.weights)  # a user may be silent on one band only
    for user in range(len(h)):
        member.weights[user] = weights[user] * (member.weights[user] > 0)
    return _greedy(member, max_users)


@cache
def _helpers(process: int) -> tuple[ThreadPoolExecutor, Lock]:
    """A pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), "gr-ceus"), Lock()


def select_in_team(
    h: np.ndarray, power: float, weights: np.ndarray, max_users: int, threads: int
) -> np.ndarray:
    size = min(threads, h.shape[1], os.cpu_count() or 1)
    posted, parts = np.zeros(size, np.int64), np.zeros((2, size, len(h)))

    def take_part(rank: int) -> np.ndarray:
        try:
            return _take_part(h, power, weights, max_users, rank, posted, parts)
        finally:
            posted[rank] = _GONE  # nobody waits for a thread that failed

    pool, queueing = _helpers(os.getpid())
    try:
        with queueing:  # whole teams queue in turn, so none waits on a place that another holds
            others = [pool.submit(take_part, rank) for rank in range(1, size)]
    except BaseException:
        posted[:] = _GONE
        raise
    chosen = take_part(0)
    for other in others:
        other.result()
    return chosen
