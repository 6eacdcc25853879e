"""The options of the closed loop that are not the channel's."""

from dataclasses import dataclass, make_dataclass
from typing import Any

from gr_ceus.mac.config import PLUG_INS, TRANSMITTER_SETTINGS, Preset, ReceiverConfig
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import declared, setting
from gr_ceus.settings.flags import Flags, flag
from gr_ceus.sim.traffic import Model, read_traffic

# The demo works these out, or has other flags for them. Every other setting of the transmitter is
# a flag of its own name.
_WORKED_OUT = {
    *("n_tx", "n_users", "fft_len", "cp_len", "sample_rate", "level_db", "calibration", "predict"),
    *("round_timeout", "max_age", "timeout", "queue_length", "queue_bytes", "in_flight"),
    "max_schedules",
}
_CHANGES: dict[str, dict[str, Any]] = {
    "data_frames": {"default": 2},
    "lead_time": {"default": 0.0},
    "fairness_window": {"default": None, "kind": float},
    "weights": {"kind": str, "metavar": "W0,W1"},
    "min_rates": {"kind": str, "metavar": "USER=RATE"},
    **{name: {"check": lambda part: part} for name in PLUG_INS},  # the block imports them
}
_OFFERED = [name for name in TRANSMITTER_SETTINGS if name not in _WORKED_OUT]
TransmitterOptions: Any = make_dataclass(
    "TransmitterOptions",
    [(name, Any, TRANSMITTER_SETTINGS[name].but(**_CHANGES.get(name, {}))) for name in _OFFERED],
    bases=(Flags,),
    frozen=True,
)


@dataclass(frozen=True)
class LinkOptions(TransmitterOptions):
    """The demo's options, beside those of the channel and the air."""

    estimates: str = setting("pilots", choices=("pilots", "simulator"), metavar="SOURCE")
    """Where CSI comes from. The simulator's is perfect but for its --estimate options."""
    preset: str = declared(Preset)["preset"].but()
    """The link's settings in one choice. Any other flag that you give takes precedence."""
    compact: bool = declared(ReceiverConfig)["compact"].but()
    cp_len: int | None = setting(None, 4, 512, kind=int)
    """The cyclic prefix in samples (a quarter of --fft-len, or the preset's)."""
    subbands: int | None = setting(None, 0, kind=int)
    """Matrices in an estimate; 0 for one on each subcarrier (1 if flat, else 0)."""
    schedules: int | None = setting(None, 1, kind=int)
    """End after this many schedules (20, unless --seconds is given)."""
    payload_bytes: int = setting(500, 32, limits.MAX_PAYLOAD_BYTES)
    """Size of each payload."""
    traffic: str = setting("full", metavar="3full+7voice")
    """Counts of users, each with one of full, idle, voice, cbr@RATE, poisson@RATE and ftp@RATE."""
    seconds: float | None = setting(None, 1e-6, 1e6, kind=float)
    """End after this much air time."""
    warm_up: float = setting(0.0, 0)
    """Seconds at the start that the rates leave out."""
    feedback_delay: float = setting(0.0, 0, 10)
    """Seconds that CSI reports and acknowledgements take to come back."""
    rounds: bool = setting(False)
    """Work in rounds, even with --testbed."""
    no_prediction: bool = setting(False)
    """When pipelined, precode from the newest estimates."""

    def __post_init__(self) -> None:
        super().__post_init__()
        read_traffic(self.traffic, "--traffic")
        if self.schedules is None and self.seconds is None:
            object.__setattr__(self, "schedules", 20)
        if self.seconds is not None and self.warm_up >= self.seconds:
            raise ValueError("--warm-up must be shorter than --seconds, which includes it")
        if self.pipelined and self.rounds:
            raise ValueError("give --pipelined or --rounds, not both")

    def traffic_of(self, n_users: int) -> list[Model]:
        """Users whom `traffic` leaves out are idle. Also checks the other flags that name users."""
        models = read_traffic(self.traffic, "--traffic", n_users)
        named = {"traffic": len(models)}
        named |= {x: max(getattr(self, x) or [-1]) + 1 for x in ("weights", "min_rates")}
        for name, count in named.items():
            if count > n_users:
                raise ValueError(
                    f"{flag(name)} names user {count - 1}, but the {n_users} users are "
                    f"0 to {n_users - 1}; see --users"
                )
        return models + [Model("idle")] * (n_users - len(models))

    def for_transmitter(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _OFFERED}
