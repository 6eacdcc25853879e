"""Measured channels, scaled to unit mean gain and turned into filter taps."""

import logging
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from gr_ceus.channels.fading import antenna_mask
from gr_ceus.channels.series import between, lagrange, make_continuous
from gr_ceus.numerics.batched import adjoint, squared
from gr_ceus.phy.grid import used_subcarriers
from gr_ceus.settings.flags import PerUser, numbers

_FFT_LEN, _TAPS = 64, 14  # within the default prefix of 16
_NEIGHBOURS = 4
_BLOCK = 2**20  # values

_MOST_FADES = 1000  # times of a file that go to a worker

log = logging.getLogger(__name__)


def _subcarrier_power(h: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The mean over the rows in `measured`, taken in blocks because `h` may fill the memory."""
    n_rows = max(_BLOCK // h[0, 0].size, 1)
    total = np.zeros(h.shape[2])
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, measured.size, n_rows):
            places = start + np.flatnonzero(measured.flat[start : start + n_rows])
            total += squared(h[np.divmod(places, h.shape[1])]).sum(axis=(0, 2, 3))
    return total / (measured.sum() * h[0, 0, 0].size)


def usable_subcarriers(power: np.ndarray) -> np.ndarray:
    """A mask without guard, DC and blanked bins: those not finite, or far weaker than the rest."""
    power = np.nan_to_num(power, nan=0, posinf=0)
    if not power.any():
        raise ValueError(
            "the channel file has no subcarrier that is finite at all times and not zero"
        )
    live = power > 0.01 * np.median(power[power > 0])
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(power, _NEIGHBOURS, "edge"), 2 * _NEIGHBOURS + 1
    )
    usable = live & (power > 0.3 * np.median(windows, axis=1))
    # A spur at DC can be as strong as a signal, but stands alone among empty bins.
    company = np.convolve(live, [1, 0, 1])[1:-1] > 0
    return usable & company if (usable & company).any() else usable


def _least_squares(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    ridge = 1e-3 * len(basis)  # keeps the taps small where no subcarrier constrains them
    return np.linalg.solve(adjoint(basis) @ basis + ridge * np.eye(_TAPS), adjoint(basis)) @ values


class _TapFit:
    """The taps nearest to one user's responses, up to a delay. That stays while it fits."""

    def __init__(self, frequencies: np.ndarray) -> None:
        self._basis = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(_TAPS)) / _FFT_LEN)
        # A capture's timing is arbitrary, and common to a user's antennas.
        self._shifts = np.exp(2j * np.pi * np.outer(np.arange(-32, 32), frequencies) / _FFT_LEN)
        self._last: tuple[int, np.ndarray, float] | None = None  # shift, bins, and share missed

    def _fitted(self, shifted: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fits = _least_squares(self._basis[kept], shifted[..., kept, :])
        return fits, squared(shifted - self._basis @ fits).sum(axis=-1)

    def __call__(self, h: np.ndarray) -> np.ndarray:
        """(tap, rx, tx) of (subcarrier, rx, tx)"""
        values, energy = h.reshape(len(h), -1), squared(h).sum() + 1e-300
        if self._last:
            shift, kept, missed = self._last
            taps, errors = self._fitted(self._shifts[shift, :, None] * values, kept)
            if errors[kept].sum() <= (3 * missed + 0.01) * energy:
                return taps.reshape(_TAPS, *h.shape[1:])
        shifted, kept = self._shifts[:, :, None] * values, np.ones(len(h), bool)
        for _ in range(3):  # leaving out bins that do not follow their neighbours, such as pilots
            fits, errors = self._fitted(shifted, kept)
            best = errors[:, kept].sum(axis=1).argmin()
            self._last = int(best), kept, errors[best, kept].sum() / energy
            kept = errors[best] <= 30 * np.median(errors[best]) + 0.1 * energy / len(h)
        return fits[best].reshape(_TAPS, *h.shape[1:])


def _measured(h: np.ndarray) -> np.ndarray:
    """A mask (time, user). A few stray NaNs cost their subcarriers, and many cost their rows."""
    finite = np.isfinite(h).all(axis=(3, 4))
    measured = finite.any(axis=2)
    if not measured.any():
        raise ValueError(
            f"each of the channel file's {measured.size:,} rows has NaN or infinite values; "
            "check --axes"
        )
    shares = finite.sum(axis=(0, 1)) / measured.sum()
    usual = shares >= shares.max() / 2
    if 2 * np.sum(shares == 1) < usual.sum():
        measured &= finite[:, :, usual].all(axis=2)
    return measured


def without_gaps(h: np.ndarray, keep_times: bool = False) -> np.ndarray:
    """Without the times and the users for which nothing was measured."""
    measured = _measured(h)
    if measured.all():
        return h
    log.info("%d of %d rows were not measured", np.sum(~measured), measured.size)
    return h[np.ix_(measured.any(axis=1) | keep_times, measured.any(axis=0))]


def antennas_in(h: np.ndarray) -> np.ndarray:
    """For each user, the count up to its last antenna that is ever heard."""
    heard = (np.abs(h) > 0).any(axis=(0, 2, 4))
    return h.shape[3] - heard[:, ::-1].argmax(axis=1)


class Replay:
    """Plays the times of a measurement in turn: one for each block of coherence, or in time."""

    moves = False
    time_step: float | None = None
    """In seconds, if it is known."""

    def __init__(
        self, h: np.ndarray, antennas: list[int], wideband: bool, subcarrier: int | None
    ) -> None:
        """The antennas that a user lacks are set to zero in `h` itself."""
        self.antennas = antennas
        present = antenna_mask(antennas)
        h = h[:, :, :, : max(antennas)]
        np.copyto(h, 0, where=~present[:, None])
        self._measured = _measured(h)
        self.users_at_a_time = self._measured.sum(axis=1)
        """How many users were measured at each time."""
        if not self._measured.any(axis=0).all():
            raise ValueError("the channel file has NaN on too many subcarriers, and not the same")
        power = _subcarrier_power(h, self._measured)
        filled = np.average(present.mean(axis=(1, 2)), weights=self._measured.sum(axis=0))

        def scale(bins: np.ndarray) -> float:
            return (power[bins].mean() / filled) ** -0.5

        usable = usable_subcarriers(power)
        bins = np.flatnonzero(usable)
        if subcarrier is not None:
            if subcarrier not in bins:
                raise ValueError(
                    f"--subcarrier {subcarrier} is not usable; "
                    f"{len(bins)} of {len(usable)} are, from {bins[0]} to {bins[-1]}"
                )
            bins = np.array([subcarrier])
        elif not wideband:
            bins = bins[[np.argsort(power[bins])[len(bins) // 2]]]
        if len(bins) == 1 < len(usable):
            log.info("using subcarrier %d of the file's %d", bins[0], len(usable))
        self._h = h[:, :, bins]
        self._h *= scale(bins)
        self.shape = (_TAPS if len(bins) > 1 else 1, h.shape[1], *h.shape[3:])

        # A wider file gives its fullest stretch of adjacent bins; a narrower one is spread out.
        edge = used_subcarriers(_FFT_LEN)[-1]
        start = bins[
            np.argmax(np.searchsorted(bins, bins + 2 * edge, "right") - np.arange(len(bins)))
        ]
        self._in_band = (bins >= start) & (bins <= start + 2 * edge)
        places = bins[self._in_band] - start
        self._frequencies = places * 2 * edge / max(places[-1], 1) - edge
        self._band_scale = scale(bins[self._in_band]) / scale(bins)
        self._bins, self._is_outlasted = bins, False
        self._taps: list[np.ndarray] = []  # of the first times

    @cached_property
    def _fits(self) -> list[_TapFit]:
        """Made on first use, as a sweep needs none and its file may have millions of users."""
        return [_TapFit(self._frequencies) for _ in self.antennas]

    @cached_property
    def _last_measured(self) -> np.ndarray:
        """(time, user). Across a gap, a simulated user keeps its last channel."""
        times = np.arange(len(self._h), dtype=np.int32)[:, None]
        firsts = self._measured.argmax(axis=0).astype(np.int32)
        return np.maximum.accumulate(np.where(self._measured, times, firsts), dtype=np.int32)

    @property
    def seconds(self) -> float:
        return (len(self._h) - 1) * (self.time_step or 0.0)

    def play_in_time(self, required: bool) -> None:
        """Move smoothly from each time to the next. Without a step, complain or refuse."""
        if self.moves or len(self._h) == 1:
            return
        if not self.time_step:
            cure = "say how far apart they are with --time-step, or hold each for --coherence"
            if required:
                raise ValueError(f"the channel file has {len(self._h):,} times; {cure}")
            log.warning("only the first of the file's %d times is played; %s", len(self._h), cure)
            return
        self._h = self._h[self._last_measured, np.arange(self.shape[1])]
        make_continuous(self._h, self._bins)
        self.moves, self._taps = True, []
        self._last_measured[:] = np.arange(len(self._h))[:, None]

    def set_doppler_hz(self, value: PerUser, seconds: float) -> None:
        if np.any(numbers(value, "--doppler-hz", float, 0, np.inf)):
            raise ValueError("--doppler-hz does not apply to --channels")

    def _taps_at(self, time: int) -> np.ndarray:
        while len(self._taps) <= time:
            h = self._h[self._last_measured[len(self._taps)], np.arange(self.shape[1])]
            if h.shape[1] > 1:
                users = zip(self._fits, h[:, self._in_band] * self._band_scale, strict=True)
                h = np.array([fit(user) for fit, user in users])
            self._taps.append(h.swapaxes(0, 1))
        return self._taps[time]

    def taps(self, block: int, seconds: float) -> np.ndarray:
        last = len(self._h) - 1
        place = seconds / self.time_step if self.moves and self.time_step else block
        if place > last > 0 and not self._is_outlasted:
            self._is_outlasted, how = True, "backwards and forwards" if self.moves else "again"
            log.warning("the run outlasts the file's %d times, and plays them %s", last + 1, how)
        if not self.moves:
            return self._taps_at(block % len(self._h))
        times, weights = lagrange(last - abs(place % (2 * last) - last), last + 1)
        return np.tensordot(weights, [self._taps_at(time) for time in times], 1)

    def draw_course(
        self, rng: np.random.Generator, n_users: int, past: float, future: float = 0.0
    ) -> Callable[[float], np.ndarray]:
        """As `draw`, but as a function of the seconds from then, from `past` to `future`."""
        assert self.time_step
        reach = math.ceil(past / self.time_step - 1e-9)
        ahead = math.ceil(future / self.time_step - 1e-9)
        times = reach + np.flatnonzero(
            self.users_at_a_time[reach : len(self._h) - ahead] >= n_users
        )
        if not len(times):
            raise ValueError(f"the file has {n_users} users at no time after its first {past:g} s")
        time = times[rng.integers(len(times))]
        users = np.flatnonzero(self._measured[time])
        users, first = (
            users[np.sort(rng.permutation(len(users))[:n_users])],
            max(time - reach - 3, 0),
        )
        return partial(
            between, self._h[first : time + ahead + 4, users], time - first, self.time_step
        )

    def draw_fades(self, rng: np.random.Generator, n_users: int) -> Callable[[int], np.ndarray]:
        """The channel in each of many slots: a random choice of users, at their times in turn."""
        times = np.flatnonzero(self.users_at_a_time >= n_users)
        users = np.flatnonzero(self._measured[times[rng.integers(len(times))]])
        users = users[np.sort(rng.permutation(len(users))[:n_users])]
        times = np.flatnonzero(self._measured[:, users].all(axis=1))
        times = np.roll(times, -rng.integers(len(times)))[:_MOST_FADES]
        return partial(np.take, self._h[np.ix_(times, users)], axis=0, mode="wrap")

    def draw(self, rng: np.random.Generator, n_users: int) -> np.ndarray:
        """(user, subcarrier, rx, tx) as measured: a random time, and a random choice of users."""
        times = np.flatnonzero(self.users_at_a_time >= n_users)
        time = times[rng.integers(len(times))]
        users = np.flatnonzero(self._measured[time])
        return self._h[time, users[np.sort(rng.permutation(len(users))[:n_users])]]
