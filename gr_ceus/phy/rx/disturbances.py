"""Words for what lowers a link's rate while its frames still decode."""

import numpy as np

from gr_ceus.numerics.jit import sample_kernel
from gr_ceus.phy.grid import LEAST_DATA_SYMBOLS, FrameFormat
from gr_ceus.phy.rx.covariance import Colour, nearest_subband

_WORTH_NAMING = 0.02  # of the signal's power on a subcarrier
_LEAST_RISE = 5.0  # over the noise's floor


@sample_kernel
def is_clipped(samples: np.ndarray) -> bool:
    """Whether many parts pile up at a rail, where those of OFDM thin out."""
    parts, rail = samples.view(np.float32), np.float32(0)
    for i in range(len(parts)):
        rail = abs(parts[i]) if abs(parts[i]) > rail else rail
    at_the_rail = within = 0
    for i in range(len(parts)):
        at_the_rail += abs(parts[i]) > np.float32(0.93) * rail
        within += abs(parts[i]) > np.float32(0.79) * rail
    return bool(rail > 0.3 and at_the_rail > max(0.01 * len(parts), 0.6 * within))


def name_colour(
    colour: Colour, signal: float, layout: FrameFormat, has_chain_agc: bool
) -> str | None:
    """Where steady interference lies. `signal` is the power on a subcarrier at one antenna."""
    if not colour.is_present:
        return None
    least = max(_LEAST_RISE, _WORTH_NAMING * signal / colour.noise_var)
    by_antenna = np.einsum("kaa->ka", colour.covariance).real
    by_subband, usual = by_antenna.max(axis=1), np.median(by_antenna, axis=0)
    if colour.is_narrow and by_subband.max() > max(least, _LEAST_RISE * usual.max()):
        subbands = nearest_subband(len(layout.subcarriers), len(by_subband))
        hit = layout.subcarriers[by_subband[subbands] > max(by_subband.max() / 5, 3 * usual.max())]
        runs = np.split(hit, np.flatnonzero(np.diff(hit) > layout.fft_len // 16) + 1)
        places = " and ".join(f"{run[0]:+d} to {run[-1]:+d}" for run in runs[:3])
        return f"narrow interference on subcarriers {places}"
    if usual.max() < least:
        return None
    covariance, worst = np.abs(colour.covariance).mean(axis=0), int(usual.argmax())
    coherence = np.delete(covariance[worst] ** 2 / np.diag(covariance), worst) / usual[worst]
    if coherence.max(initial=0) > 0.4:
        return "interference from one direction, across the band"
    if has_chain_agc:  # then the antennas' noises cannot be compared
        return None
    db = 10 * np.log10(usual.max() / usual.min())
    return f"antenna {worst} is noisy, {db:.0f} dB above the best; check its cable and its gain"


def changes_within_a_frame(layout: FrameFormat) -> str:
    cure = f"lower data_symbols from {layout.data_symbols}, to as little as {LEAST_DATA_SYMBOLS}"
    if layout.data_symbols == LEAST_DATA_SYMBOLS:
        cure = "data_symbols is at its least, so raise the sample rate"
    return f"channel changes within a frame, faster than a receiver can follow; {cure}"


class BurstShare:
    """How much of the time loud bursts take, as a mean over recent frames."""

    def __init__(self) -> None:
        self._hit = self._all = self._frames_hit = 0.0

    def note(self, excess: np.ndarray | None, n_symbols: int, frames: float) -> None:
        """`excess` is the bursts' power over the signal's in `n_symbols`, so many `frames`."""
        count, kept = 0, 0.85**frames
        if excess is not None:
            hit = excess > 2 * _WORTH_NAMING
            is_dropout = hit[-1] and np.count_nonzero(np.diff(hit)) == 1  # as when samples are lost
            count = 0 if is_dropout else int(hit.sum())
        self._hit, self._all = kept * self._hit + count, kept * self._all + n_symbols
        self._frames_hit = kept * self._frames_hit + bool(count)

    @property
    def name(self) -> str | None:
        if self._frames_hit < 2:
            return None
        return f"bursts of interference, {max(100 * self._hit / self._all, 1):.0f} % of the time"
