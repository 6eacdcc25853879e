"""Where the simulator's samples come from and go, and what sets their pace."""

from dataclasses import dataclass

from gr_ceus.settings import limits
from gr_ceus.settings.declaration import setting
from gr_ceus.settings.flags import Flags


@dataclass(frozen=True)
class SocketOptions(Flags):
    tx: str = setting("tcp://127.0.0.1:5550", metavar="ADDRESS")
    """The transmitter's ZMQ PUSH sink."""
    host: str = setting("127.0.0.1")
    """The interface to bind."""
    port: int = setting(5560, 0, 65_535 - limits.MAX_SIMULATED_USERS)
    """User k's samples are pushed on this port + k (0: any free ports)."""
    pass_tags: bool = setting(False)
    """Expect tags from the sink, and forward them to every user."""
    estimates_every: int = setting(0, 0)
    """Publish all users' estimates once in this many samples (0: never)."""
    estimates_port: int = setting(5552, 0, 65_535)
    """Where estimates are pushed (0: any free port)."""
    air_time: bool = setting(False)
    """Start each burst at its tx_time, counted in samples from 0, with noise in the gaps."""
    redraw_at_soundings: bool = setting(False)
    """Draw the channel anew at each 'sounding' tag."""
    estimates_at_soundings: bool = setting(False)
    """Publish all users' estimates at each 'sounding' tag."""
    real_time: bool = setting(False)
    """Keep a USRP's rules by the wall clock: timed bursts, noise between, late ones lost."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.air_time and self.real_time:
            raise ValueError("--air-time and --real-time are two clocks; choose one")

    @property
    def reads_tags(self) -> bool:
        timed = self.air_time or self.real_time
        return timed or self.redraw_at_soundings or self.estimates_at_soundings
