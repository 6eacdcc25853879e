"""How far each user has walked, which is all that a fading model needs to know of time."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from gr_ceus.settings.flags import PerUser, for_each_user, numbers

MAX_DOPPLER_HZ = 1e12


class _Leg(NamedTuple):
    start: float
    doppler_hz: np.ndarray
    offset: np.ndarray  # in wavelengths: joins this leg to the one before


class Motion:
    """A user with a largest Doppler shift of f covers f wavelengths in a second of walking."""

    def __init__(self, n_users: int, doppler_hz: PerUser, stop_every: float) -> None:
        self._stop_every = stop_every
        self.cycle = 2 * stop_every
        self._head_starts = self.cycle * np.arange(n_users) / n_users
        self._legs = [_Leg(-np.inf, np.zeros(n_users), np.zeros(n_users))]
        self.moves = False
        """Whether anyone moves, or has moved."""
        self.set_doppler_hz(doppler_hz, 0.0)

    def set_doppler_hz(self, value: PerUser, seconds: float) -> None:
        checked = numbers(value, "--doppler-hz", float, 0, MAX_DOPPLER_HZ)
        doppler_hz = for_each_user(checked, "--doppler-hz", len(self._head_starts))
        offset = self.wavelengths(seconds) - doppler_hz * self._seconds_walked(seconds)
        if seconds > 0:
            del self._legs[self._leg_at(seconds) + 1 :]
            self._legs.append(_Leg(seconds, doppler_hz, offset))
        else:
            self._legs = [_Leg(-np.inf, doppler_hz, offset)]
        self.moves = self.moves or bool(doppler_hz.any())

    def _leg_at(self, seconds: float) -> int:
        return bisect_right(self._legs, seconds, key=lambda leg: leg.start) - 1

    def _seconds_walked(self, seconds: float) -> np.ndarray | float:
        if not self._stop_every:
            return seconds
        turns, within = np.divmod(seconds + self._head_starts, self.cycle)
        return turns * self._stop_every + np.minimum(within, self._stop_every)

    def wavelengths(self, seconds: float) -> np.ndarray:
        """Each user's distance from where it began."""
        leg = self._legs[self._leg_at(seconds)]
        return leg.offset + leg.doppler_hz * self._seconds_walked(seconds)


class Walkers:
    """What every fading model knows of its users."""

    def __init__(self, antennas: list[int], motion: Motion) -> None:
        self.antennas, self._motion = antennas, motion

    @property
    def moves(self) -> bool:
        """Whether `taps` depends on the time: anyone moves, or has moved."""
        return self._motion.moves

    def set_doppler_hz(self, value: PerUser, seconds: float) -> None:
        """From `seconds` on, users go on from where they are at this speed, or one for each."""
        self._motion.set_doppler_hz(value, seconds)

    def _places(self, n_users: int) -> np.ndarray:
        """Which of the users each of `n_users` in a draw takes after."""
        return np.linspace(0, len(self.antennas) - 1, n_users).round().astype(int)
