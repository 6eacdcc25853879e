"""The options of the closed loop that are not the channel's."""

from dataclasses import dataclass

from gr_ceus import limits
from gr_ceus.core.api import POWER_LIMITS
from gr_ceus.core.arguments import choice
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES
from gr_ceus.options import check_ranges, option
from gr_ceus.station.sender import RETRIES


@dataclass(frozen=True)
class LinkOptions:
    algorithm: str = option(
        "conditional_entropy", ", ".join(RULES) + ", or your own as MODULE.FUNCTION", metavar="NAME"
    )
    scheme: str = option("bd", ", ".join(SCHEMES), metavar="NAME")
    power_limit: str = option("total", ", ".join(POWER_LIMITS), metavar="NAME")
    fairness: str = option("none", "none, proportional", metavar="NAME")
    estimates: str = option(
        "pilots",
        "pilots, or simulator: perfect but for --estimate-error-db and --estimate-delay",
        metavar="SOURCE",
    )
    subbands: int | None = option(
        None, "matrices in an estimate; 0 for one on each subcarrier (1 if flat, else 0)", int, 0
    )
    schedules: int | None = option(
        None, "end after this many schedules (20, unless --seconds is given)", int, 1
    )
    data_frames: int = option(2, "data frames in a round", least=1, most=64)
    data_symbols: int = option(160, "OFDM symbols of data in a frame", least=32, most=2048)
    payload_bytes: int = option(
        500, "size of each payload", least=32, most=limits.MAX_PAYLOAD_BYTES
    )
    seconds: float | None = option(None, "end after this much air time", float, 1e-6, 1e6)
    warm_up: float = option(0.0, "seconds at the start that the rates leave out", least=0)
    max_users: int = option(0, "serve no more than this many at once (0: as many as fit)", least=0)
    lead_time: float = option(
        0.0, "seconds from building a frame to its place on the air", least=0, most=10
    )
    feedback_delay: float = option(
        0.0, "seconds that estimates and reports take to come back", least=0, most=10
    )
    pipelined: bool = option(False, "send frames back to back, each with its own sounding")
    rounds: bool = option(False, "work in rounds, even with --testbed")
    no_prediction: bool = option(False, "when pipelined, precode from the newest estimates")
    retries: int = option(RETRIES, "how often a missing payload is sent again", least=0, most=1000)

    def __post_init__(self) -> None:
        check_ranges(self)
        if self.schedules is None and self.seconds is None:
            object.__setattr__(self, "schedules", 20)
        if self.seconds is not None and self.warm_up >= self.seconds:
            raise ValueError("--warm-up must be shorter than --seconds, which includes it")
        if self.pipelined and self.rounds:
            raise ValueError("give --pipelined or --rounds, not both")
        choice(self.estimates, "--estimates", dict.fromkeys(["pilots", "simulator"]))
