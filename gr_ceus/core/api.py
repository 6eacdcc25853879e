"""`schedule`, `select_users` and `precode`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from gr_ceus.core import arguments
from gr_ceus.core.plan import Plan, live_streams
from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.precoding.per_antenna import limit_each_antenna
from gr_ceus.core.problem import Problem, Rule
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES, Beams, Scheme
from gr_ceus.core.selection.streams import Streams, select_streams

POWER_LIMITS: dict[str, Callable[[Scheme, np.ndarray, np.ndarray, float, np.ndarray], Beams]] = {
    "total": lambda scheme, h, users, power, weights: scheme(h, users, power, weights),
    "per_antenna": limit_each_antenna,
}


def _select(
    H: Any,
    power: Any,
    algorithm: Any,
    scheme: Any,
    max_users: Any,
    weights: Any,
    rng: Any,
    turn: Any,
    threads: Any,
) -> tuple[Problem, bool, np.ndarray | Streams]:
    h, flat, fewest_rx = arguments.channels(H)
    n_users, _, _, n_tx = h.shape
    rule = algorithm if callable(algorithm) else arguments.choice(algorithm, "algorithm", RULES)
    most = min(n_users, n_tx if rule is select_streams else -(-n_tx // fewest_rx))
    problem = Problem(
        h,
        arguments.power(power),
        arguments.weights(weights, n_users),
        most if max_users is None else min(most, arguments.whole_number(max_users, "max_users", 1)),
        arguments.choice(scheme, "scheme", SCHEMES),
        rng,
        turn,
        1 if flat else arguments.whole_number(threads, "threads", 1),
    )
    chosen = rule(problem)
    if rule is algorithm and not isinstance(chosen, Streams):
        chosen = arguments.users(chosen, n_users, "the users that algorithm returned")
        if len(chosen) > problem.max_users:
            raise ValueError(
                f"algorithm chose {len(chosen)} users; at most {problem.max_users} fit"
            )
    return problem, flat, chosen


def _beams(problem: Problem, users: np.ndarray, power_limit: str) -> Beams:
    limit = arguments.choice(power_limit, "power_limit", POWER_LIMITS)
    given = problem.h, users, problem.power, problem.given_weights
    return limit(problem.scheme, *given) if len(users) else block_diagonalize(*given)


def _plan(h: np.ndarray, flat: bool, users: np.ndarray, owners: np.ndarray, beams: Beams) -> Plan:
    precoder, stream_users, combiner, sinr, rates, sum_rate = live_streams(h, owners, *beams)
    if flat:
        return Plan(users, precoder[0], stream_users, combiner[0], sinr[0], rates, sum_rate)
    return Plan(users, precoder, stream_users, combiner, sinr, rates, sum_rate)


def schedule(
    H: Any,
    power: float,
    algorithm: str | Rule = "conditional_entropy",
    scheme: str = "bd",
    max_users: int | None = None,
    weights: Any = None,
    power_limit: str = "total",
    *,
    rng: np.random.Generator | int | None = None,
    turn: int = 0,
    threads: int = 1,
) -> Plan:
    """Choose users and precode for them, for the model y_k = H_k x + n_k with unit noise.

    Args:
        H: (user, rx, tx), (user, subcarrier, rx, tx), or a list of one array for each user, whose
            rx may differ. One set of users serves all subcarriers. A subcarrier that is all NaN or
            all zero gets no power.
        power: transmit power over unit noise, linear, for each subcarrier.
        algorithm: a name in `gr_ceus.core.rules.RULES`, or a function from `Problem` to users.
        scheme: "bd", "zf", "rzf" or "szf".
        max_users: serve no more than this many. The natural limit, ⌈tx / rx⌉, holds regardless;
            for "streams" it is tx.
        weights: one for each user; selection and power then maximize the weighted sum rate.
        power_limit: "total", or "per_antenna" for at most power / tx on each antenna. Users are
            selected under the total limit either way.
        rng: the generator or seed for "random".
        turn: the number of the slot, for "round_robin".
        threads: how many threads share the subcarriers, for "conditional_entropy" with "bd".

    Raises:
        ValueError: naming the argument and the cause.
    """
    problem, flat, chosen = _select(
        H, power, algorithm, scheme, max_users, weights, rng, turn, threads
    )
    if not isinstance(chosen, Streams):
        return _plan(problem.h, flat, chosen, chosen, _beams(problem, chosen, power_limit))
    owners, combiners = chosen
    as_users = Problem(
        chosen.channels(problem.h), problem.power, problem.given_weights[owners], 0, problem.scheme
    )
    beams, phases = _beams(as_users, np.arange(len(owners)), power_limit)
    combiners = np.ascontiguousarray(combiners.swapaxes(0, 1) * phases)
    return _plan(problem.h, flat, chosen.users(), owners, (beams, combiners))


def select_users(
    H: Any,
    power: float,
    algorithm: str | Rule = "conditional_entropy",
    scheme: str = "bd",
    max_users: int | None = None,
    weights: Any = None,
    power_limit: str = "total",
    *,
    rng: np.random.Generator | int | None = None,
    turn: int = 0,
    threads: int = 1,
) -> np.ndarray:
    """The users that `schedule` would serve, in order of selection, without the precoder."""
    arguments.choice(power_limit, "power_limit", POWER_LIMITS)
    chosen = _select(H, power, algorithm, scheme, max_users, weights, rng, turn, threads)[2]
    return chosen.users() if isinstance(chosen, Streams) else chosen


def precode(
    H: Any,
    users: Any,
    power: float,
    scheme: str = "bd",
    power_limit: str = "total",
    *,
    weights: Any = None,
) -> Plan:
    """Precode for the given `users`, indices into `H`. The other arguments are as in `schedule`."""
    h, flat, _ = arguments.channels(H)
    users = arguments.users(users, len(h))
    problem = Problem(
        h,
        arguments.power(power),
        arguments.weights(weights, len(h)),
        len(users),
        arguments.choice(scheme, "scheme", SCHEMES),
    )
    return _plan(h, flat, users, users, _beams(problem, users, power_limit))


@cache
def warm_up() -> None:
    """Compile every kernel, or load it from the disk cache, so that no later call waits."""
    H = np.exp(1j * np.arange(12.0) ** 2).reshape(3, 2, 2)
    for algorithm in RULES:
        schedule(H, 1.0, algorithm)
    for scheme in SCHEMES:
        schedule(H, 1.0, scheme=scheme)
