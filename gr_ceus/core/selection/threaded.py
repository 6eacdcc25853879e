"""Conditional-entropy selection with the subcarriers shared among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from types import SimpleNamespace
from typing import TypeVar

import numpy as np

from gr_ceus.core.problem import Problem
from gr_ceus.core.selection.band import bd_rate, make_band
from gr_ceus.core.selection.conditional_entropy import sum_conditional_entropy
from gr_ceus.core.selection.search import greedy_loop

Result = TypeVar("Result")

# Entries of H for each thread. With fewer, waking it costs more than it saves.
_LEAST_SHARE = 250_000


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), "gr-ceus")


def _share(task: Callable[[int], Result], count: int) -> list[Result]:
    """task(0), task(1)... The caller takes back any task that no other thread has begun."""
    offers = {part: _pool(os.getpid()).submit(task, part) for part in range(1, count)}
    return [
        task(part) if part == 0 or offers[part].cancel() else offers[part].result()
        for part in range(count)
    ]


def useful_threads(problem: Problem) -> int:
    h = problem.h
    return min(problem.threads, h.shape[1], h.size // _LEAST_SHARE, os.cpu_count() or 1)


def select_on_threads(problem: Problem) -> np.ndarray:
    h, weights, count = problem.h, problem.given_weights, useful_threads(problem)
    edges = [h.shape[1] * part // count for part in range(count + 1)]
    bands = _share(lambda i: make_band(h, problem.power, weights, edges[i], edges[i + 1]), count)

    def entropies(_: object, chosen: np.ndarray) -> np.ndarray:
        return np.sum(_share(lambda i: sum_conditional_entropy(bands[i], chosen), count), axis=0)

    select = greedy_loop(entropies, lambda _, users: sum(bd_rate(band, users) for band in bands))
    heard_anywhere = np.max([band.weights for band in bands], axis=0)
    return select(SimpleNamespace(weights=heard_anywhere), problem.max_users)
