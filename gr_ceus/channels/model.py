"""The options that describe a channel, shared by the simulator, the demo and sweeps."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from gr_ceus.channels.fading import Fading, Rayleigh, Rays
from gr_ceus.channels.files import read_series
from gr_ceus.channels.ieee import MODELS, Indoor, Room
from gr_ceus.channels.motion import MAX_DOPPLER_HZ, Motion
from gr_ceus.channels.replay import Replay, antennas_in, without_gaps
from gr_ceus.settings import limits
from gr_ceus.settings.checks import choice
from gr_ceus.settings.declaration import setting
from gr_ceus.settings.flags import Flags, flag, for_each_user, numbers

Channel = Fading | Indoor | Replay
"""What `open_channel` gives. Its `taps(block, seconds)` are (tap, user, rx, tx) at that time."""

_WIDEBAND_TAPS = 8

log = logging.getLogger(__name__)

DEFAULT_USERS = 20


def _model(name: str | None) -> str | None:
    if name is not None:
        choice(name, "--model", MODELS)
    return name


@dataclass(frozen=True)
class ChannelOptions(Flags):
    """Which channel to use: a fading model, or a file to replay."""

    users: int | None = setting(None, 1, limits.MAX_USERS, kind=int)
    """Number of users (20, or the file's)."""
    n_tx: int | None = setting(None, 1, limits.MAX_TX, kind=int)
    """Base station antennas, M (8, or the file's)."""
    n_rx: int | tuple[int, ...] | None = setting(None, 1, limits.MAX_RX, kind=int, several=True)
    """A user's antennas, N, or a count for each user (2, or the file's)."""
    wideband: bool = setting(False)
    """Frequency-selective: multipath, or all of the file's subcarriers."""
    taps: int | None = setting(None, 1, 256, kind=int)
    """Multipath taps, one sample apart (1, or 8 if wideband)."""
    doppler_hz: float | tuple[float, ...] = setting(0.0, 0, MAX_DOPPLER_HZ, several=True)
    """Largest Doppler shift, or one for each user."""
    path_loss_db: str = setting("0", metavar="DB[,DB...]")
    """The spread from the first user to the last, or a list with one for each."""
    correlation: float = setting(0.0, 0, 0.9999)
    """Between neighbouring transmit antennas."""
    channels: str | None = setting(None, kind=str, metavar="FILE")
    """A recording, or a NumPy, MATLAB, Octave, HDF5, NetCDF, text or raw file."""
    axes: str | None = setting(None, kind=str)
    """The file's axes in order, from time,user,subcarrier,rx,tx,complex."""
    variable: str | None = setting(None, kind=str, metavar="NAME")
    """The array in the file, or REAL,IMAG."""
    subcarrier: int | None = setting(None, 0, kind=int)
    """The file's subcarrier for a flat run (one of median power)."""
    seed: int = setting(0, 0, 2**63)
    """Fixes everything random."""
    rays: int | None = setting(None, 1, 64, kind=int)
    """This many strong rays for each user, in place of Rayleigh fading."""
    stop_every: float = setting(0.0, 0, metavar="SECONDS")
    """Users walk and stand in turn, this long each (0: never stop)."""
    shape: str | tuple[int, ...] | None = setting(None, kind=str, metavar="N,N...")
    """The lengths of the file's axes, or of those that merged ones split into; one may be -1."""
    time_step: float | None = setting(None, 1e-9, 1e6, kind=float, metavar="SECONDS")
    """How far apart the file's times are. The channel moves smoothly between them."""
    model: str | None = setting(None, kind=str, choices=MODELS, check=_model)
    """One of IEEE 802.11's indoor models, in place of Rayleigh fading. Each seed is a new drop of
    the users. It is wideband unless --taps is 1.
    """
    distances: float | tuple[float, ...] = setting((5.0, 15.0), 1, 1000, kind=float, several=True)
    """With --model, users are between these two, in metres. --snr-db is then the SNR at their
    geometric mean, without shadowing.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        modelled, replayed = (
            ("taps", "doppler_hz", "path_loss_db", "correlation", "rays", "stop_every", "model"),
            ("axes", "variable", "subcarrier", "shape", "time_step"),
        )
        for name in modelled if self.channels else replayed:
            if getattr(self, name) != getattr(ChannelOptions, name):
                raise ValueError(
                    f"{flag(name)} {'does not apply to' if self.channels else 'needs'} --channels"
                )
        if self.rays and self.correlation:
            raise ValueError("--correlation does not apply to --rays, whose angles decide it")
        self._check_model()

    def _check_model(self) -> None:
        if not self.model and self.distances != ChannelOptions.distances:
            raise ValueError("--distances needs --model")
        for name in ("path_loss_db", "correlation", "rays") if self.model else ():
            if getattr(self, name) != getattr(ChannelOptions, name):
                raise ValueError(f"{flag(name)} does not apply to --model, which has its own")
        if self.model and self.taps not in (None, 1):
            raise ValueError("with --model, --taps can only be 1, for a flat channel")
        if np.size(self.distances) > 2:
            raise ValueError("--distances takes the least and the greatest, such as 5,15")


def _antennas(n_rx: int | tuple[int, ...], n_users: int) -> list[int]:
    return for_each_user(n_rx, "--n-rx", n_users).tolist()


def _measured(options: ChannelOptions, file: str) -> Replay:
    h, own_step = read_series(file, options.axes, options.variable, options.shape)
    h = without_gaps(h, keep_times=bool(options.time_step))
    for name, axis in (("users", 1), ("n_rx", 3), ("n_tx", 4)):
        wanted = np.max(getattr(options, name) or 0)
        if wanted > h.shape[axis]:
            raise ValueError(f"{flag(name)} is {wanted}, but the file has only {h.shape[axis]}")
    if options.users and options.users < h.shape[1]:
        # At random, since a file's first users often stand side by side.
        rng = np.random.default_rng([options.seed, 4])
        chosen = np.sort(rng.permutation(h.shape[1])[: options.users])
        log.info("using users %s of the file's %d; --seed chooses", chosen.tolist(), h.shape[1])
        h = h[:, chosen]
    antennas = np.minimum(_antennas(options.n_rx or h.shape[3], h.shape[1]), antennas_in(h))
    replay = Replay(h[..., : options.n_tx], antennas.tolist(), options.wideband, options.subcarrier)
    del h  # the replay has its own copy, and playing in time makes another
    replay.time_step = options.time_step or own_step
    if options.time_step:
        replay.play_in_time(required=True)
    return replay


def _modelled(options: ChannelOptions, sample_rate: float) -> Fading | Indoor:
    loss_db = numbers(options.path_loss_db, "--path-loss-db", float, -200, 200)
    lists = [
        each for each in (options.n_rx, options.doppler_hz, loss_db) if isinstance(each, tuple)
    ]
    n_users = options.users or (len(lists[0]) if lists else DEFAULT_USERS)
    antennas, n_tx = _antennas(options.n_rx or 2, n_users), options.n_tx or 8
    n_taps, room = options.taps or (_WIDEBAND_TAPS if options.wideband else 1), None
    motion = Motion(n_users, options.doppler_hz, options.stop_every)
    if options.model:
        distances = float(np.min(options.distances)), float(np.max(options.distances))
        room = Room(options.model, distances, n_tx, max(antennas), sample_rate, options.taps == 1)
        n_taps = room.n_taps
    if n_users * max(antennas) * n_tx * n_taps > limits.MAX_ESTIMATE_VALUES:
        raise ValueError(
            f"users × n-rx × n-tx × taps must be at most {limits.MAX_ESTIMATE_VALUES:,}"
        )
    if room:
        return Indoor(room, antennas, motion, options.seed)
    model = partial(Rays, options.rays) if options.rays else partial(Rayleigh, options.correlation)
    return model(
        loss_db=for_each_user(loss_db, "--path-loss-db", n_users)
        if isinstance(loss_db, tuple)
        else np.linspace(0, loss_db, n_users),
        antennas=antennas,
        n_tx=n_tx,
        n_taps=n_taps,
        motion=motion,
        seed=options.seed,
    )


def open_channel(options: ChannelOptions, sample_rate: float = 5e6) -> Channel:
    """The model or the file that `options` describe. Only IEEE's need the `sample_rate`."""
    if options.channels:
        return _measured(options, options.channels)
    return _modelled(options, sample_rate)
