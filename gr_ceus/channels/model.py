"""The options that describe a channel, shared by the simulator, the demo and sweeps."""

from dataclasses import dataclass

import numpy as np

from gr_ceus import limits
from gr_ceus.channels.fading import Rayleigh
from gr_ceus.channels.files import read_channels
from gr_ceus.channels.replay import Replay
from gr_ceus.options import check_ranges, flag, option

Channel = Rayleigh | Replay

_WIDEBAND_TAPS = 8


@dataclass(frozen=True)
class ChannelOptions:
    users: int | None = option(
        None, "number of users (20, or the file's)", int, 1, limits.MAX_USERS
    )
    n_tx: int | None = option(
        None, "base station antennas, M (8, or the file's)", int, 1, limits.MAX_TX
    )
    n_rx: int | None = option(
        None, "antennas of each user, N (2, or the file's)", int, 1, limits.MAX_RX
    )
    wideband: bool = option(
        False, "frequency-selective: multipath, or all of the file's subcarriers"
    )
    taps: int | None = option(
        None, "multipath taps, one sample apart (1, or 8 if wideband)", int, 1, 256
    )
    doppler_hz: float = option(0.0, "largest Doppler shift", least=0)
    path_loss_db: str = option(
        "0",
        "the spread from the first user to the last, or a list with one for each",
        metavar="DB[,DB...]",
    )
    correlation: float = option(0.0, "between neighbouring transmit antennas", least=0, most=0.9999)
    channels: str | None = option(
        None, "replay a .npy, .npz, .mat or HDF5 file", str, metavar="FILE"
    )
    axes: str | None = option(
        None, "the file's axes in order, from time,user,subcarrier,rx,tx,complex", str
    )
    variable: str | None = option(None, "the array in the file, or REAL,IMAG", str, metavar="NAME")
    subcarrier: int | None = option(
        None, "the file's subcarrier for a flat run (one of median power)", int, 0
    )
    seed: int = option(0, "fixes everything random", least=0, most=2**63)

    def __post_init__(self) -> None:
        check_ranges(self)
        modelled, replayed = (
            ("taps", "doppler_hz", "path_loss_db", "correlation"),
            ("axes", "variable", "subcarrier"),
        )
        for name in modelled if self.channels else replayed:
            if getattr(self, name) != getattr(ChannelOptions, name):
                raise ValueError(
                    f"{flag(name)} {'does not apply to' if self.channels else 'needs'} --channels"
                )


def _path_losses(text: str, n_users: int) -> np.ndarray:
    try:
        losses = np.array(str(text).split(","), float)
    except ValueError:
        losses = np.zeros(0)
    if len(losses) not in (1, n_users) or not (np.abs(losses) <= 200).all():
        raise ValueError(
            f"--path-loss-db must be one spread, or one loss for each of {n_users} users, "
            f"within ±200; got {text}"
        )
    return np.linspace(0, losses[0], n_users) if len(losses) == 1 else losses


def open_channel(options: ChannelOptions) -> Channel:
    if options.channels:
        h = read_channels(options.channels, options.axes, options.variable)
        for name, axis in (("users", 1), ("n_rx", 3), ("n_tx", 4)):
            if (getattr(options, name) or 0) > h.shape[axis]:
                raise ValueError(
                    f"{flag(name)} is {getattr(options, name)}, "
                    f"but the file has only {h.shape[axis]}"
                )
        return Replay(
            h[:, : options.users, :, : options.n_rx, : options.n_tx],
            options.wideband,
            options.subcarrier,
        )
    n_users, n_rx, n_tx = options.users or 20, options.n_rx or 2, options.n_tx or 8
    n_taps = options.taps or (_WIDEBAND_TAPS if options.wideband else 1)
    if n_users * n_rx * n_tx * n_taps > limits.MAX_ESTIMATE_VALUES:
        raise ValueError(
            f"users × n-rx × n-tx × taps must be at most {limits.MAX_ESTIMATE_VALUES:,}"
        )
    losses = _path_losses(options.path_loss_db, n_users)
    return Rayleigh(
        losses, n_rx, n_tx, n_taps, options.doppler_hz, options.correlation, options.seed
    )
