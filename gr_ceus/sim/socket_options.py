"""Where the simulator's samples come from and go, and what sets their pace."""

from dataclasses import dataclass

from gr_ceus import limits
from gr_ceus.options import check_ranges, option


@dataclass(frozen=True)
class SocketOptions:
    tx: str = option("tcp://127.0.0.1:5550", "the transmitter's ZMQ PUSH sink", metavar="ADDRESS")
    host: str = option("127.0.0.1", "the interface to bind")
    port: int = option(
        5560,
        "user k's samples are pushed on this port + k (0: any free ports)",
        least=0,
        most=65_535 - limits.MAX_SIMULATED_USERS,
    )
    pass_tags: bool = option(False, "expect tags from the sink, and forward them to every user")
    estimates_every: int = option(
        0, "publish all users' estimates once in this many samples (0: never)", least=0
    )
    estimates_port: int = option(
        5552, "where estimates are pushed (0: any free port)", least=0, most=65_535
    )
    air_time: bool = option(
        False, "start each burst at its tx_time, counted in samples from 0, with noise in the gaps"
    )
    redraw_at_soundings: bool = option(False, "draw the channel anew at each 'sounding' tag")
    estimates_at_soundings: bool = option(
        False, "publish all users' estimates at each 'sounding' tag"
    )
    real_time: bool = option(
        False, "keep a USRP's rules by the wall clock: timed bursts, noise between, late ones lost"
    )

    def __post_init__(self) -> None:
        check_ranges(self)
        if self.air_time and self.real_time:
            raise ValueError("--air-time and --real-time are two clocks; choose one")

    @property
    def reads_tags(self) -> bool:
        timed = self.air_time or self.real_time
        return timed or self.redraw_at_soundings or self.estimates_at_soundings
