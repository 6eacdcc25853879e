"""The options of the closed loop that are not the channel's."""

from dataclasses import dataclass

from gr_ceus import limits
from gr_ceus.core.api import POWER_LIMITS
from gr_ceus.core.arguments import choice
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES
from gr_ceus.options import check_ranges, option


@dataclass(frozen=True)
class LinkOptions:
    algorithm: str = option("conditional_entropy", ", ".join(RULES), metavar="NAME")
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
    schedules: int = option(20, "how many rounds of sounding, scheduling and data", least=1)
    data_frames: int = option(2, "data frames in a round", least=1, most=64)
    data_symbols: int = option(160, "OFDM symbols of data in a frame", least=32, most=2048)
    payload_bytes: int = option(
        500, "size of each payload", least=32, most=limits.MAX_PAYLOAD_BYTES
    )

    def __post_init__(self) -> None:
        check_ranges(self)
        choice(self.estimates, "--estimates", dict.fromkeys(["pilots", "simulator"]))
