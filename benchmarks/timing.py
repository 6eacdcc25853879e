"""Paired timing, so that a machine whose speed drifts slows both sides alike."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np


class Row(NamedTuple):
    work: str
    measured: str
    baseline: str = ""
    ratio: str = ""
    aim: str = ""


class Pair(NamedTuple):
    """Medians over the rounds."""

    ours: float
    baseline: float
    ratio: float  # ours / baseline, taken in each round


def rayleigh(*shape: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def duration(seconds: float) -> str:
    value, unit = next(
        (seconds / size, unit)
        for size, unit in [(1, "s"), (1e-3, "ms"), (1e-6, "µs")]
        if seconds >= size or unit == "µs"
    )
    return f"{value:.3g} {unit}" if value < 999 else f"{value:.0f} {unit}"


def in_turn(ours: Callable[[], float], baseline: Callable[[], float], rounds: int) -> Pair:
    ours()  # once unmeasured, to fill the caches
    pairs = [(ours(), baseline()) for _ in range(rounds)]
    return Pair(
        *(median(side) for side in zip(*pairs, strict=True)), median(a / b for a, b in pairs)
    )


def seconds_per_call(function: Callable[[Any], object], inputs: Sequence[Any]) -> float:
    """The mean over 20 ms or more. Inputs take turns, so that no branch is learnt by heart."""
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < 0.02:
        function(inputs[calls % len(inputs)])
        calls += 1
    return elapsed / calls


def compare(
    ours: Callable[[Any], object],
    baseline: Callable[[Any], object],
    inputs: Sequence[Any],
    baseline_inputs: Sequence[Any] = (),
    rounds: int = 61,
) -> Pair:
    return in_turn(
        partial(seconds_per_call, ours, inputs),
        partial(seconds_per_call, baseline, baseline_inputs or inputs),
        rounds,
    )


def faster(work: str, pair: Pair, aim: str = "") -> Row:
    times = 1 / pair.ratio
    ratio = f"{times:,.0f}× faster" if times >= 100 else f"{times:.3g}× faster"
    return Row(work, duration(pair.ours), duration(pair.baseline), ratio, aim)


def slower(work: str, pair: Pair, aim: str) -> Row:
    return Row(
        work, duration(pair.ours), duration(pair.baseline), f"{pair.ratio:.3g}× the time", aim
    )


def steady_rate(top: Any, count: Callable[[], int], seconds: float, settle: float = 0.5) -> float:
    """How fast `count` rises in the running flowgraph `top`, for each second."""
    top.start()
    time.sleep(settle)
    first, start = count(), time.perf_counter()
    time.sleep(seconds)
    rate = (count() - first) / (time.perf_counter() - start)
    top.stop()
    top.wait()
    return rate
