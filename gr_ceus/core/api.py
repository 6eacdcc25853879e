"""`schedule`, `select_users` and `precode`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from gr_ceus.core import arguments, leakage
from gr_ceus.core.arguments import Channels
from gr_ceus.core.coherence import evenly_spaced
from gr_ceus.core.plan import Plan, live_streams, received_powers
from gr_ceus.core.precoding.bd import block_diagonalize
from gr_ceus.core.precoding.combining import tuned_modes
from gr_ceus.core.precoding.coordinated import coordinated_bd
from gr_ceus.core.precoding.per_antenna import limit_each_antenna
from gr_ceus.core.problem import Problem, Rule, UserState
from gr_ceus.core.rules import RULES, random, round_robin
from gr_ceus.core.schemes import SCHEMES, Beams, Scheme, find_scheme
from gr_ceus.core.selection.streams import Streams, select_streams
from gr_ceus.core.selection.strongest_modes import on_strongest_modes
from gr_ceus.core.selection.thinning import select_with_errors
from gr_ceus.settings.checks import choice, whole_number

POWER_LIMITS: dict[str, Callable[[Scheme, np.ndarray, np.ndarray, float, np.ndarray], Beams]] = {
    "total": lambda scheme, h, users, power, weights: scheme(h, users, power, weights),
    "per_antenna": limit_each_antenna,
}


def _checked(own_rule: Rule, problem: Problem) -> np.ndarray | Streams:
    chosen = own_rule(problem)
    if isinstance(chosen, Streams):
        return chosen
    users = arguments.users(chosen, len(problem.h), "the users that algorithm returned")
    if len(users) > problem.max_users:
        raise ValueError(f"algorithm chose {len(users)} users; at most {problem.max_users} fit")
    return users


def _select(
    H: Channels,
    power: float,
    algorithm: str | Rule,
    scheme: str | Scheme,
    max_users: int | None,
    weights: ArrayLike | None,
    rng: np.random.Generator | int | None,
    turn: int,
    threads: int,
    error_var: ArrayLike | None,
    n_seen: int,
    state: UserState | None,
) -> tuple[Problem, bool, np.ndarray | Streams]:
    h, flat, fewest_rx = arguments.channels(H)
    n_users, _, n_rx, n_tx = h.shape
    rule = algorithm if callable(algorithm) else choice(algorithm, "algorithm", RULES)
    precoding, fit_under_bd = find_scheme(scheme), -(-n_tx // fewest_rx)
    if precoding is coordinated_bd and (n_rx == 1 or rule is select_streams):
        precoding = block_diagonalize  # there are no combiners, or the rule tunes its own
    fit = n_tx if rule is select_streams or precoding is coordinated_bd else fit_under_bd
    most = fit if fit < n_users else n_users
    if max_users is not None:
        most = min(most, whole_number(max_users, "max_users", 1))
    problem = Problem(h, arguments.power(power), arguments.weights(weights, n_users), most)
    problem.scheme, problem.rng, problem.turn = precoding, rng, turn
    if state is not None and len(state) != n_users:
        raise ValueError(f"state must be of the {n_users} users; got {len(state)}")
    problem.given_state = state
    if not flat:
        problem.threads = whole_number(threads, "threads", 1)
    is_built_in = rule is not algorithm or rule in RULES.values()
    seeks_rate = is_built_in and rule not in (round_robin, random)
    if not is_built_in:
        rule = partial(_checked, rule)
    if precoding is coordinated_bd:
        rule = partial(on_strongest_modes, rule, fit_under_bd * seeks_rate)
    if error_var is not None:
        problem.error_var = arguments.error_var(error_var, n_users)
    seen = problem
    if n_seen and whole_number(n_seen, "selection_subcarriers", 0) < h.shape[1]:
        seen = replace(problem, h=evenly_spaced(h, int(n_seen)))
    if problem.error_var is None:
        return problem, flat, rule(seen)
    return problem, flat, select_with_errors(rule, seen, seeks_rate=seeks_rate)


def _beams(problem: Problem, users: np.ndarray, power_limit: str) -> Beams:
    h, power, weights = problem.h, problem.power, problem.given_weights
    limit = choice(power_limit, "power_limit", POWER_LIMITS)
    if not len(users):
        return block_diagonalize(h, users, power, weights)
    return limit(problem.scheme, h, users, power, weights)


def _stream_beams(problem: Problem, streams: Streams, power_limit: str) -> Beams:
    members = leakage.for_set(problem, streams.owners, 1)
    members.h, combiners = tuned_modes(
        members.h, streams.modes, members.power, members.given_weights
    )
    beams, phases = _beams(members, np.arange(len(streams)), power_limit)
    return beams, np.ascontiguousarray(combiners.swapaxes(0, 1) * phases)


def _plan(problem: Problem, flat: bool, chosen: np.ndarray | Streams, power_limit: str) -> Plan:
    if isinstance(chosen, Streams):
        users, owners = chosen.users(), chosen.owners
        beams, combiners = _stream_beams(problem, chosen, power_limit)
    elif problem.error_var is None:
        users = owners = chosen
        beams, combiners = _beams(problem, users, power_limit)
    else:
        users = owners = chosen
        members = leakage.for_users(problem, users)
        beams, combiners = _beams(members, np.arange(len(users)), power_limit)
    received = received_powers(problem.h, owners, beams, combiners)
    if problem.error_var is not None:
        leakage.count_error(received, problem.h, owners, beams, problem.error_var)
    precoder, owners, combiner, sinr, rates, total = live_streams(
        received, owners, beams, combiners
    )
    if flat:
        precoder, combiner, sinr = precoder[0], combiner[0], sinr[0]
    return Plan(users, precoder, owners, combiner, sinr, rates, total)


def schedule(
    H: Channels,
    power: float,
    algorithm: str | Rule = "conditional_entropy",
    scheme: str | Scheme = "bd",
    max_users: int | None = None,
    weights: ArrayLike | None = None,
    power_limit: str = "total",
    *,
    rng: np.random.Generator | int | None = None,
    turn: int = 0,
    threads: int = 1,
    error_var: ArrayLike | None = None,
    selection_subcarriers: int = 0,
    state: UserState | None = None,
) -> Plan:
    """Choose users and precode for them, for the model y_k = H_k x + n_k with unit noise.

    Args:
        H: (user, rx, tx), (user, subcarrier, rx, tx), or a list of one array for each user, whose
            rx may differ. One set of users serves all subcarriers. A subcarrier that is all NaN or
            all zero gets no power.
        power: transmit power over unit noise, linear, for each subcarrier.
        algorithm: a name in `gr_ceus.core.rules.RULES`, or a function from `Problem` to users.
            `gr_ceus.core.rules.find_rule` loads one by its dotted name.
        scheme: "bd", "coordinated_bd", "zf", "rzf" or "szf"; or a result of `linear_precoder`, or
            its dotted name.
        max_users: serve no more than this many. The natural limit, ⌈tx / rx⌉, holds regardless;
            for "streams" and "coordinated_bd" it is tx.
        weights: one for each user; selection and power then maximize the weighted sum rate.
        power_limit: "total", or "per_antenna" for at most power / tx on each antenna. Users are
            selected under the total limit either way.
        rng: the generator or seed for "random".
        turn: the number of the slot, for "round_robin".
        threads: how many threads may share the subcarriers, for "conditional_entropy" with "bd".
            Only a problem large enough to gain from them uses more than one.
        error_var: the variance of the error in one entry of H, for each user or for all. Selection,
            power and the plan's SINRs and rates then count what leaks between users, for receivers
            that learn their true precoded channel and combine by MMSE.
        selection_subcarriers: the rule sees no more than this many, evenly spaced; 0 for all.
        state: what a rule of your own finds in `problem.state`.

    Raises:
        ValueError: naming the argument and the cause.
    """
    problem, flat, chosen = _select(
        H,
        power,
        algorithm,
        scheme,
        max_users,
        weights,
        rng,
        turn,
        threads,
        error_var,
        selection_subcarriers,
        state,
    )
    return _plan(problem, flat, chosen, power_limit)


def select_users(
    H: Channels,
    power: float,
    algorithm: str | Rule = "conditional_entropy",
    scheme: str | Scheme = "bd",
    max_users: int | None = None,
    weights: ArrayLike | None = None,
    power_limit: str = "total",
    *,
    rng: np.random.Generator | int | None = None,
    turn: int = 0,
    threads: int = 1,
    error_var: ArrayLike | None = None,
    selection_subcarriers: int = 0,
    state: UserState | None = None,
) -> np.ndarray:
    """The users that `schedule` would serve, in order of selection, without the precoder."""
    choice(power_limit, "power_limit", POWER_LIMITS)
    _, _, chosen = _select(
        H,
        power,
        algorithm,
        scheme,
        max_users,
        weights,
        rng,
        turn,
        threads,
        error_var,
        selection_subcarriers,
        state,
    )
    return chosen.users() if isinstance(chosen, Streams) else chosen


def precode(
    H: Channels,
    users: ArrayLike,
    power: float,
    scheme: str | Scheme = "bd",
    power_limit: str = "total",
    *,
    weights: ArrayLike | None = None,
    error_var: ArrayLike | None = None,
) -> Plan:
    """Precode for the given `users`, indices into `H`. The other arguments are as in `schedule`."""
    h, flat, _ = arguments.channels(H)
    users = arguments.users(users, len(h))
    problem = Problem(h, arguments.power(power), arguments.weights(weights, len(h)), len(users))
    problem.scheme = find_scheme(scheme)
    if error_var is not None:
        problem.error_var = arguments.error_var(error_var, len(h))
    return _plan(problem, flat, users, power_limit)


@cache
def warm_up() -> None:
    """Compile every kernel, or load it from the disk cache, so that no later call waits."""
    H = np.exp(1j * np.arange(12.0) ** 2).reshape(3, 2, 2)
    for algorithm in RULES:
        schedule(H, 1.0, algorithm)
    for scheme in SCHEMES:
        schedule(H, 1.0, scheme=scheme)
    wide = np.repeat(H.reshape(6, 1, 1, 2), 16, axis=1)
    schedule(wide, 1.0, power_limit="per_antenna", error_var=0.1)
