"""Measured channels, scaled to unit mean gain and turned into filter taps."""

import logging

import numpy as np

from gr_ceus.channels.fading import antenna_mask
from gr_ceus.numerics.batched import adjoint, squared
from gr_ceus.phy.grid import used_subcarriers
from gr_ceus.settings.flags import PerUser, numbers

_FFT_LEN, _TAPS = 64, 14  # within the default prefix of 16
_NEIGHBOURS = 4

log = logging.getLogger(__name__)


def usable_subcarriers(h: np.ndarray) -> np.ndarray:
    """A mask without guard, DC and blanked bins: those not finite, or far weaker than the rest."""
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.nan_to_num(squared(h).mean(axis=(0, 1, 3, 4)), nan=0, posinf=0)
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


def _fit_taps(h: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The taps (tap, user, rx, tx) nearest to `h` (user, subcarrier, rx, tx), up to a delay."""
    basis = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(_TAPS)) / _FFT_LEN)
    # A capture's timing is arbitrary, and common to a user's antennas.
    shifts = np.exp(2j * np.pi * np.outer(np.arange(-32, 32), frequencies) / _FFT_LEN)
    taps = []
    for user in h:
        shifted = shifts[:, :, None] * user.reshape(len(basis), -1)
        kept = np.ones(len(basis), bool)
        for _ in range(3):  # leaving out bins that do not follow their neighbours, such as pilots
            fits = _least_squares(basis[kept], shifted[:, kept])
            errors = squared(shifted - basis @ fits).sum(axis=2)
            best = errors[:, kept].sum(axis=1).argmin()
            kept = (
                errors[best]
                <= 30 * np.median(errors[best]) + 0.1 * squared(user).mean() * user[0].size
            )
        taps.append(fits[best].reshape(_TAPS, *user.shape[1:]))
    return np.stack(taps, axis=1)


def _measured(h: np.ndarray) -> np.ndarray:
    """A mask (time, user). A few stray NaNs cost their subcarriers, and many cost their rows."""
    finite = np.isfinite(h).all(axis=(3, 4))
    measured = finite.any(axis=2)
    if not measured.any():
        raise ValueError(
            f"each of the channel file's {measured.size:,} rows has NaN or infinite values; "
            "check --axes"
        )
    shares = finite[measured].mean(axis=0)
    usual = shares >= shares.max() / 2
    if 2 * np.sum(shares == 1) < usual.sum():
        measured &= finite[:, :, usual].all(axis=2)
    return measured


def without_gaps(h: np.ndarray) -> np.ndarray:
    """Without the times and the users for which nothing was measured."""
    measured = _measured(h)
    if measured.all():
        return h
    log.info("%d of %d rows were not measured", np.sum(~measured), measured.size)
    return h[measured.any(axis=1)][:, measured.any(axis=0)]


def antennas_in(h: np.ndarray) -> np.ndarray:
    """For each user, the count up to its last antenna that is ever heard."""
    heard = (np.abs(h) > 0).any(axis=(0, 2, 4))
    return h.shape[3] - heard[:, ::-1].argmax(axis=1)


class Replay:
    """Plays the times of a measurement in turn, one for each block of coherence."""

    moves = False

    def __init__(
        self, h: np.ndarray, antennas: list[int], wideband: bool, subcarrier: int | None
    ) -> None:
        self.antennas = antennas
        present = antenna_mask(antennas)
        h = np.where(present[:, None], h[:, :, :, : max(antennas)], 0)
        self._measured = _measured(h)
        self.users_at_a_time = self._measured.sum(axis=1)
        """How many users were measured at each time."""
        if not self._measured.any(axis=0).all():
            raise ValueError("the channel file has NaN on too many subcarriers, and not the same")
        # Across a gap, a simulated user keeps its last channel.
        times = np.where(self._measured, np.arange(len(h))[:, None], self._measured.argmax(axis=0))
        self._last_measured = np.maximum.accumulate(times)
        rows = h[self._measured][None]
        filled = np.average(present.mean(axis=(1, 2)), weights=self._measured.sum(axis=0))

        def scale(bins: np.ndarray) -> float:
            return (squared(rows[:, :, bins]).mean() / filled) ** -0.5

        usable = usable_subcarriers(rows)
        bins = np.flatnonzero(usable)
        if subcarrier is not None:
            if subcarrier not in bins:
                raise ValueError(
                    f"--subcarrier {subcarrier} is not usable; "
                    f"{len(bins)} of {len(usable)} are, from {bins[0]} to {bins[-1]}"
                )
            bins = np.array([subcarrier])
        elif not wideband:
            bins = bins[
                [np.argsort(squared(rows[:, :, bins]).mean(axis=(0, 1, 3, 4)))[len(bins) // 2]]
            ]
        if len(bins) == 1 < len(usable):
            log.info("using subcarrier %d of the file's %d", bins[0], len(usable))
        self._h = h[:, :, bins] * scale(bins)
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

    def set_doppler_hz(self, value: PerUser, seconds: float) -> None:
        if np.any(numbers(value, "--doppler-hz", float, 0, np.inf)):
            raise ValueError("--doppler-hz does not apply to --channels")

    def taps(self, block: int, seconds: float) -> np.ndarray:
        h = self._h[self._last_measured[block % len(self._h)], np.arange(self.shape[1])]
        if h.shape[1] == 1:
            return h.swapaxes(0, 1)
        return _fit_taps(h[:, self._in_band] * self._band_scale, self._frequencies)

    def draw(self, rng: np.random.Generator, n_users: int) -> np.ndarray:
        """(user, subcarrier, rx, tx) as measured: a random time, and a random choice of users."""
        times = np.flatnonzero(self.users_at_a_time >= n_users)
        time = times[rng.integers(len(times))]
        users = np.flatnonzero(self._measured[time])
        return self._h[time, users[np.sort(rng.permutation(len(users))[:n_users])]]
