"""Places the FFT's window among long echoes, and tells when they outlast the cyclic prefix.

A path does no harm while its delay from the window's start is between 0 and the prefix's length.
For each sample outside that, about 2 / `fft_len` of its power *spills* into other symbols and
subcarriers. The prefixes alone do not show where that is least, but the sounding does.
"""

from collections import deque
from functools import lru_cache

import numpy as np
import scipy.fft

from gr_ceus.phy.grid import FrameFormat

_FINE, _BLUR = 2, 3  # points of the delay profile: in a sample, and by which a copy may be off
_SHARPER = 1.003  # as a path of −10 dB makes it. A weaker one may be no sharper than its copy.
_FAINTEST_PATH = 0.012  # of the strongest: above what the window and the gap at DC leave
_HARMFUL = 0.1  # of the noise as measured, of which the spill is a part
_LOOK_EVERY, _ALERT, _AGREEING = 8, 64, 6  # soundings
_MOST_RESPONSES = 8


@lru_cache(maxsize=8)
def _window(size: int) -> np.ndarray:
    window = np.hanning(size + 2)[1:-1].astype(np.float32)
    return window / np.linalg.norm(window)


def _delays_to_search(profile: np.ndarray, period: int) -> np.ndarray:
    """Those that hold each path once. An echo is more often late than early.

    A comb repeats every path after a `period`. The gap at DC blurs those copies, and so tells a
    strong path from them.
    """
    near = np.arange(period) - period // 4
    turn = np.angle(profile[near] @ np.exp(2j * np.pi * near / period)) / (2 * np.pi)
    middle = (round(turn * period) + period // 4) % period - period // 4
    usual = middle - period * 5 // 16 + np.arange(period)
    if period == len(profile):
        return usual
    trials = usual[_BLUR:-_BLUR] + np.arange(period // 6)[:, None]
    sharpness = (profile.take(trials, mode="wrap") ** 2).sum(axis=1)
    return trials[sharpness.argmax() if sharpness.max() > _SHARPER * sharpness[0] else 0]


def _paths(
    responses: np.ndarray, noise_var: float, layout: FrameFormat
) -> tuple[np.ndarray, np.ndarray]:
    """The delay of each peak of the profile, and its share of the power."""
    size, comb = _FINE * layout.fft_len, layout.sounding.comb
    bins = np.zeros((len(responses), size), np.complex64)
    bins[:, layout.subcarriers] = responses * _window(responses.shape[1])
    profile = (abs(scipy.fft.ifft(bins, norm="forward")) ** 2).mean(axis=0, dtype=float)
    least = max(noise_var / comb * (1 + 12 / len(bins) ** 0.5), _FAINTEST_PATH * profile.max())
    profile[profile <= least] = 0
    is_peak = (profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1))
    delays = _delays_to_search(profile, size // comb)
    delays = delays[is_peak[delays % size]]
    powers = profile[delays % size]
    return delays / _FINE, powers / powers.sum()


class Echoes:
    """It looks now and then, and at every sounding while the echoes can do harm."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout, self._count, self._alert, self._long_until = layout, 0, 0, 0
        self._shifts = np.arange(-layout.cp_len, layout.cp_len + 1)
        self._spans: deque[float] = deque([0.0], _AGREEING)  # of those that no timing can mend

    def is_due(self) -> bool:
        """Call it once for each sounding."""
        self._count, self._alert = self._count + 1, self._alert - 1
        return self._alert > 0 or self._count % _LOOK_EVERY == 1

    @property
    def are_long(self) -> bool:
        """Whether they have lately seemed to outlast the prefix. It takes more to name them."""
        return self._count < self._long_until

    def best_shift(self, responses: np.ndarray, noise_var: float, snr: float) -> int:
        """How much later the window should start. `responses` are (any, subcarrier)."""
        layout, step = self._layout, -(-len(responses) // _MOST_RESPONSES) | 1
        delays, shares = _paths(responses[::step], noise_var, layout)
        if len(delays) < 2:
            self._spans.append(0.0)
            return 0
        late = delays - self._shifts[:, None]
        outside = np.maximum(-late, late - layout.cp_len).clip(0)
        harm = outside @ shares * 2 / layout.fft_len * snr
        is_too_long = np.ptp(delays) > layout.cp_len + 1 and harm.min() > _HARMFUL
        self._spans.append(np.ptp(delays) if is_too_long else 0.0)
        if is_too_long:
            self._long_until = self._count + _ALERT // 2
        # However little it spills, a path that late would be left out of the channel's estimate.
        is_out_of_reach = delays[-1] > 1.25 * layout.cp_len
        is_mended = is_out_of_reach or harm[layout.cp_len] - harm.min() > _HARMFUL
        # Where the paths nearly fill the prefix, the next lock may be wrong though this one is not.
        if is_mended or np.ptp(delays) > 0.75 * layout.cp_len:
            self._alert = _ALERT
        return round(np.mean(self._shifts[harm <= harm.min() * 1.01])) if is_mended else 0

    @property
    def name(self) -> str | None:
        """None unless they cost a fair part of the SINR, however the window lies."""
        if len(self._spans) < _AGREEING or not min(self._spans):
            return None
        return (
            f"echoes last {min(self._spans):.0f} samples, and the cyclic prefix only "
            f"{self._layout.cp_len}; raise cp_len at both ends, or lower the sample rate"
        )
