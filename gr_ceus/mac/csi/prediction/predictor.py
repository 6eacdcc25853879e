"""The predictor: a track for each user, across jumps of its clock and within a memory limit."""

from functools import cache

import numpy as np

from gr_ceus.core.arguments import total_energy
from gr_ceus.mac.csi.prediction.track import Arrival, Track
from gr_ceus.numerics.jit import plain
from gr_ceus.settings import limits
from gr_ceus.settings.checks import real_number

MAX_BYTES = 2**29  # all users' tracks together
_LATEST = 1e100  # keeps differences of times, and their products, finite
_TRIAL = 4  # estimates after which a new track has replaced the old for good


class Predictor:
    """Learns how each user's channel moves, and says what it will be and how sure that is.

    Times may be in any unit, and each user may have a clock of its own. When the tracks outgrow
    `MAX_BYTES`, the user that has been silent longest is forgotten.
    """

    def __init__(self) -> None:
        # An estimate that fits no track starts one. It may be a stray, so the old track stays
        # for a while, ahead of the new in the list. Users are in the order last heard.
        self._tracks: dict[int, list[Track]] = {}
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._tracks)

    def __contains__(self, user: int) -> bool:
        return user in self._tracks

    def observe(self, user: int, h: np.ndarray, time: float, error_var: float = 0.0) -> Arrival:
        """Take an estimate `h` (subcarrier, rx, tx) of the channel at `time`.

        `error_var` is the variance of the error in one of its entries, or 0 if that is unknown.
        """
        time = real_number(time, "time", -_LATEST, _LATEST)
        error_var = real_number(error_var, "error_var", 0)
        h, power = _checked(h)
        tracks = self._tracks[user] = self._tracks.pop(user, [])
        if len(tracks) == 2 and tracks[0].leads_to(time) and tracks[0].shape == h.shape:
            self._bytes -= tracks.pop().n_bytes
        arrival = tracks[-1].add(h, power, time, error_var) if tracks else None
        if arrival is None:
            arrival = Arrival.STALE if tracks and time <= tracks[-1].newest else Arrival.NEWEST
            self._start(tracks, Track(h, power, time, error_var, turn=hash(user)))
        elif len(tracks) == 2 and tracks[1].n_seen >= _TRIAL:
            self._bytes -= tracks.pop(0).n_bytes
        return arrival

    def predict(self, user: int, time: float) -> tuple[np.ndarray, float]:
        """The channel at `time`, and the variance of the error in one of its entries.

        Both hold up to a common phase and a timing ramp, which are those of the newest estimate.
        A time before that estimate counts as its time.
        """
        time = real_number(time, "time", -_LATEST, _LATEST)
        if user not in self._tracks:
            raise ValueError(f"user {user} cannot be predicted, as no estimate of it is held")
        tracks = self._tracks[user]
        old, new = tracks[0], tracks[-1]
        is_stray = old.leads_to(time) and old.shape == new.shape
        return (old if is_stray else new).predict(time)

    def forget(self, user: int) -> None:
        """Drop all that is known of a user, if anything is."""
        self._bytes -= sum(track.n_bytes for track in self._tracks.pop(user, []))

    def _start(self, tracks: list[Track], track: Track) -> None:
        # Only a jump of the clock can be undone: anything else is news about the channel.
        while tracks and (len(tracks) == 2 or tracks[0].leads_to(track.newest)):
            self._bytes -= tracks.pop(0).n_bytes
        tracks.append(track)
        self._bytes += track.n_bytes
        while self._bytes > MAX_BYTES and len(self._tracks) > 1:
            self.forget(next(iter(self._tracks)))


def _checked(h: np.ndarray) -> tuple[np.ndarray, float]:
    """`h` as the kernels take it, and the mean power of its entries."""
    try:
        h = plain(h, np.complex128)
    except (TypeError, ValueError):
        raise ValueError(f"h must be an array of numbers; got {h!r:.40}") from None
    if h.ndim != 3 or not 0 < h.size <= limits.MAX_ESTIMATE_VALUES:
        raise ValueError(
            f"h must be (subcarrier, rx, tx), with 1 to {limits.MAX_ESTIMATE_VALUES:,} values; "
            f"got shape {h.shape}"
        )
    power = total_energy(h) / h.size
    if not power < 1e200:
        raise ValueError("h must be finite, with magnitudes below 1e100")
    return h, power


@cache
def warm_up() -> None:
    """Compile the kernels, or load them from disk, so that the first estimates need not wait."""
    predictor = Predictor()
    for time in range(40):  # enough to fill a window
        predictor.observe(0, np.ones((4, 1, 2)), time)
        predictor.predict(0, time + 1)
