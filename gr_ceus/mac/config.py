"""The settings of the MU-MIMO downlink. Those of the frame are in `phy.grid.FrameFormat`."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from gr_ceus.core import arguments
from gr_ceus.core.api import POWER_LIMITS
from gr_ceus.core.problem import Rule
from gr_ceus.core.rules import RULES, find_rule
from gr_ceus.core.schemes import SCHEMES, Scheme, find_scheme
from gr_ceus.mac.csi.prediction.own import PREDICTORS, find_predictor
from gr_ceus.mac.scheduler.fairness import FAIRNESS, Fairness, find_fairness
from gr_ceus.phy.grid import DEFAULT_LEVEL_DB, MAX_USER_ID, FrameFormat
from gr_ceus.phy.header import CELL_IDS
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.settings import limits
from gr_ceus.settings.checks import choice, real_number, whole_number, with_suffix
from gr_ceus.settings.declaration import Config, declared, setting

MAX_IN_FLIGHT = 512
Constructor = TypeVar("Constructor", bound=Callable[..., None])


_PLUG_INS: dict[str, tuple[Mapping[str, Any], Callable[[Any, str], Any]]] = {
    "algorithm": (RULES, find_rule),
    "scheme": (SCHEMES, find_scheme),
    "fairness": (FAIRNESS, find_fairness),
    "predictor": (PREDICTORS, find_predictor),
}
PLUG_INS = {name: built_in for name, (built_in, _) in _PLUG_INS.items()}
"""The settings that take a part of the user's own, each with the names of ours."""


def _plug_in(name: str, default: str) -> Any:
    """It takes one of our names or the part itself, and so never imports."""
    built_in, find = _PLUG_INS[name]

    def check(given: Any) -> Any:
        if callable(given):
            return find(given, name)
        choice(given, name, built_in)
        return given

    return setting(default, choices=built_in, check=check)


def with_imports(given: Mapping[str, Any], named: Callable[[str], str] = str) -> dict[str, Any]:
    """`given`, with the parts behind its dotted names. Errors call a setting as `named` does.

    Only code may ask for this: a message or a file must import nothing.
    """
    found = dict(given)
    for name, (built_in, find) in _PLUG_INS.items():
        if name in given and not (isinstance(given[name], str) and given[name] in built_in):
            found[name] = find(given[name], named(name))
    return found


def _true_or_false(name: str, value: Any) -> bool:
    """For settings that a message can change, where any text would otherwise count as true."""
    if value not in (False, True):
        raise ValueError(f"{name} must be true or false; got {value!r}")
    return bool(value)


def _by_user(name: str, values: Any) -> dict[int, float]:
    """From a sequence, a dictionary, or a text such as "1,2.5" or "0=5M,3=500k"."""
    if isinstance(values, str):
        items = [item.rpartition("=") for item in values.replace(",", " ").split()]
        values = {user or place: with_suffix(x, name) for place, (user, _, x) in enumerate(items)}
    if not (values is None or isinstance(values, Mapping) or np.ndim(values) == 1):
        raise ValueError(
            f"{name} must be a sequence or a dictionary by user id; got {values!r:.40}"
        )
    if not isinstance(values, Mapping):
        values = {} if values is None else dict(enumerate(values))
    # JSON has turned the ids into text.
    users = (int(user) if isinstance(user, str) and user.isdecimal() else user for user in values)
    return {
        whole_number(user, f"each user in {name}", 0): real_number(x, f"each of {name}", 0, 1e30)
        for user, x in zip(users, values.values(), strict=True)
    }


@dataclass(frozen=True)
class SchedulerConfig(Config):
    """How and when users are chosen. All of these can change while the scheduler runs."""

    power: float = setting(100.0, 0, check=arguments.power)
    """Total transmit power over unit noise, linear. 100 matches the framer's pilots."""
    algorithm: str | Rule = _plug_in("algorithm", "conditional_entropy")
    """The rule that chooses the users. One of your own goes by its dotted name, as myrules.rule."""
    scheme: str | Scheme = _plug_in("scheme", "bd")
    """The precoding: plain or coordinated block diagonalization, or plain, regularized or
    successive zero-forcing. One from `linear_precoder` goes by its dotted name.
    """
    max_users: int = setting(0, 0, check=lambda count: whole_number(count or 0, "max_users", 0))
    """Serve no more than this many users at once (0: as many as fit)."""
    power_limit: str = setting("total", choices=POWER_LIMITS)
    """Limit the sum over the antennas, or give each an equal share."""
    weights: Any = setting(None, check=partial(_by_user, "weights"))
    """None, a list, or a dictionary by user id. Others weigh 1, and weight 0 is never served."""
    fairness: str | Fairness = _plug_in("fairness", "none")
    """Proportional fairness divides each user's weight by its mean rate. A function of your own,
    from the users' state to their weights, goes by its dotted name.
    """
    fairness_window: float = setting(100.0, 1, unit="schedules")
    """How far back that mean reaches."""
    skip_empty: bool = setting(False, check=partial(_true_or_false, "skip_empty"))
    """Serve nobody while no user has data."""
    mode: str = setting("trigger", choices=("trigger", "period", "round"))
    """What else, beside a trigger, makes a schedule: nothing, a period, or a complete round."""
    period: float = setting(0.1, 1e-4, 1e6, unit="s")
    """The time between schedules, in the mode period."""
    round_size: int = setting(0, 0)
    """How many users' CSI reports complete a round (0: as many as have reported before)."""
    round_timeout: float = setting(0.1, 1e-4, 1e6, unit="s")
    """Schedule this long after a round's first CSI report, whoever is missing."""
    max_age: float = setting(0.0, 0, unit="s")
    """Forget a user this long after its last CSI report arrived (0: never)."""
    predict: bool = setting(True, check=partial(_true_or_false, "predict"))
    """In the pipeline, precode for the channel that each frame will meet."""
    selection_subcarriers: int = setting(0, 0)
    """Choose the users on no more than this many evenly spaced subcarriers (0: on all)."""
    min_rates: Any = setting(None, check=partial(_by_user, "min_rates"))
    """None, a list, or a dictionary by user id: bit/s to hold while the channel allows."""
    selection_period: int = setting(1, 1, 1000, unit="frames")
    """In the pipeline with full queues, keep a choice of half the users or more for this long,
    while prediction errors leak less than the noise. Each frame still gets its own precoder.
    """
    predictor: str | type = _plug_in("predictor", "default")
    """A class of your own, with observe, predict and forget, goes by its dotted name."""


@dataclass
class FramerConfig(Config):
    """Timing, queues, link adaptation and ARQ."""

    data_frames: int = setting(4, 1, 256)
    """In rounds, the frames that are sent with each schedule, before the next sounding."""
    sounding: bool = setting(True)
    """Ask users for CSI reports. Turn it off if the estimates come from elsewhere."""
    timeout: float = setting(0.5, 1e-3, unit="s")
    """Sound again if no answer has come by then."""
    queue_length: int = setting(256, 1, limits.MAX_QUEUE_LENGTH, unit="payloads")
    """What is held for each user. More are dropped and counted."""
    margin_db: float = setting(1.5, -50, 50, unit="dB")
    """SINR kept in hand when choosing the MCS. Where a failed code block can be retransmitted, the
    margin is 1.5 dB less than this: none by default, and −1.5 dB for a value of 0.
    """
    sample_rate: float = setting(5e6, 1, unit="S/s")
    """The radio's, by which bursts are timed."""
    lead_time: float = setting(0.02, 0, 60, unit="s")
    """How long before its place on the air a frame is built (0: bursts are not timed)."""
    max_schedules: int = setting(0, 0)
    """Fall silent after this many schedules (0: never)."""
    pipelined: bool = setting(False)
    """Send frames back to back, each with a sounding and a fresh schedule, and not in rounds."""
    retries: int = setting(8, 0, 1000)
    """How often ARQ retransmits a payload before it gives up."""
    in_flight: int = setting(0, 0, MAX_IN_FLIGHT, unit="frames")
    """How far the pipeline runs past the last sounding answered (0: as the lead time needs)."""
    cell_id: int = setting(0, 0, CELL_IDS - 1)
    """Tells this base station and its users from their neighbours. The same at both ends."""
    unbeamed: bool = setting(False)
    """Send short payloads, such as a call's, in a part of the frame that needs no beam."""
    queue_bytes: int = setting(0, 0, limits.RESERVED_QUEUED_BYTES // 8, unit="bytes")
    """A queue of small payloads has room beyond its length, for as long as it holds less."""


@dataclass
class TransmitterConfig(Config):
    """What the whole base station has beside its parts' settings, or with other defaults."""

    n_users: int = declared(SchedulerConfig)["round_size"].but()
    round_timeout: float = declared(SchedulerConfig)["round_timeout"].but(default=0.2)
    max_age: float = declared(SchedulerConfig)["max_age"].but(default=5.0)
    level_db: float = setting(DEFAULT_LEVEL_DB, -100, 20, unit="dBFS")
    """Each antenna's mean power on the used subcarriers, over full scale."""
    calibration: Any = declared(Antennas)["calibration"].but()


@dataclass(frozen=True)
class ReceiverConfig(Config):
    """One user's settings, beside the frame's."""

    user: int = setting(0, 0, MAX_USER_ID)
    """The id by which payloads and schedules know the user."""
    n_rx: int = setting(2, 1, limits.MAX_RX)
    """The user's antennas, N."""
    n_subbands: int = setting(0, 0)
    """Matrices in a CSI report. 1 suits a flat channel, and 0 gives one for each bundle."""
    compact: bool = setting(False)
    """Send each CSI report as a few quantized values, from which the base station interpolates."""
    cell_id: int = declared(FramerConfig)["cell_id"].but()


RECOMMENDED = {
    **{"fft_len": 256, "cp_len": 16, "data_symbols": 140, "bundle": 2, "compact": True},
    **{"pipelined": True, "fairness": "proportional", "selection_subcarriers": 8},
    **{"unbeamed": True, "queue_bytes": 2**17, "scheme": "coordinated_bd", "selection_period": 3},
}
"""The settings of the link that a real host sustains. Each block takes those that it has."""


@dataclass(frozen=True)
class Preset(Config):
    """One choice in place of several settings."""

    preset: str = setting("none", choices=("none", "recommended"))
    """The recommended link has lean frames, the pipeline, compact CSI, proportional fairness,
    coordinated block diagonalization, and a part for short payloads. Choose it at both ends.
    In Python, any argument that you also give takes precedence.
    """


def apply_preset(given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """The `given` settings, and for the other `known` ones what its `preset` stands for."""
    preset = RECOMMENDED if Preset.of(given).preset == "recommended" else {}
    return {name: preset[name] for name in preset if name in known} | dict(given)


def resolve_settings(given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """As `apply_preset`, but it refuses a setting that is not `known`."""
    if unknown := sorted(given.keys() - {*known, "preset"}):
        raise ValueError(f"there is no setting {unknown[0]!r}")
    return apply_preset(given, known)


def with_preset(constructor: Constructor) -> Constructor:
    """Lets a block's `preset` fill in those of its arguments that were not given."""
    signature = inspect.signature(constructor)

    @wraps(constructor)
    def construct(*arguments: Any, **named: Any) -> None:
        given = signature.bind(*arguments, **named).arguments
        constructor(**apply_preset(given, signature.parameters))

    construct.__signature__ = signature  # type: ignore[attr-defined]  # Companion reads it
    return cast(Constructor, construct)


TRANSMITTER_CONFIGS = (SchedulerConfig, FrameFormat, FramerConfig, TransmitterConfig)
TRANSMITTER_SETTINGS = {
    name: each
    for name, each in declared(*TRANSMITTER_CONFIGS).items()
    if name not in ("power", "mode", "period", "round_size", "sounding")  # it sets these itself
}
RECEIVER_SETTINGS = declared(FrameFormat, ReceiverConfig)
