"""A frequency response as a few of its values, from which all the others follow.

If all paths lie within D samples around a delay of zero, the response at two frequencies Δf apart,
in cycles a sample, has the correlation sinc(D Δf). About D + 3 evenly spaced values then fix
it over the band, and the rest is their linear MMSE interpolation (Hoeher, Kaiser and Robertson,
1997). Unlike the taps of a delay profile, such values only turn when the user's timing slips, so
the predictor can work on them as it does on subcarriers.
"""

from collections import deque
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.batched import energy
from gr_ceus.numerics.jit import keep_alive, kernel, sample_kernel
from gr_ceus.numerics.lanes import WIDTH, as_samples, in_lanes
from gr_ceus.phy.grid import FrameFormat, subband_of, used_subcarriers
from gr_ceus.phy.ofdm import phase_ramp

_FULL_SCALE = 127  # of each real and imaginary part
_HARMLESS = 2e-4  # of the channel's power: an error that leaves the nulls 37 dB deep
_STEADY = 50  # reports for which fewer points would have done, before it takes fewer
_TRY_FEWER_EVERY = 4  # reports
_FLUKES = 3  # reports in a row that may miss a little, as noise can pass for a path
MAX_POINTS = 255


@sample_kernel
def _interpolate(matrix: np.ndarray, points: np.ndarray, gain: float, h: np.ndarray) -> None:
    """h = gain × matrix @ points over the first axis, in single precision as a recording is."""
    n_points, size = len(points), points[0].size
    scratch = np.zeros((n_points + 1, size + -size % (WIDTH // 2)), np.complex64)
    known, total = scratch[:-1], scratch[-1]
    for point in range(n_points):
        for i, value in enumerate(points[point].flat):
            known[point, i] = value
    tiles, sums, rows = in_lanes(known), in_lanes(total), h.reshape(len(h), size).view(np.float64)
    parts = total.view(np.float32)
    for row in range(len(matrix)):
        for tile in range(len(sums)):
            summed = as_samples(0.0)
            for point in range(n_points):
                summed += tiles[np.uintp(point * len(sums) + tile)] * matrix[row, point]
            sums[tile] = summed
        for i in range(2 * size):
            rows[row, i] = gain * parts[i]
    keep_alive(scratch)


@kernel
def dequantize(levels: np.ndarray, scale: float, n_rx: int, n_tx: int) -> np.ndarray:
    """(point, rx, tx) from a flat int8 array, in which real and imaginary parts alternate."""
    points = np.empty(len(levels) // 2, np.complex128)
    for i in range(len(points)):
        points[i] = np.complex64(complex(levels[2 * i] * scale, levels[2 * i + 1] * scale))
    return points.reshape(len(points) // (n_rx * n_tx), n_rx, n_tx)


class CompactCsi(NamedTuple):
    """A channel at evenly spaced points, from the lowest used subcarrier to the highest."""

    points: np.ndarray  # contiguous complex128 (point, rx, tx)
    fft_len: int
    whiteners: np.ndarray | None = None  # (part of the band, rx, rx), for uneven interference

    @property
    def n_subcarriers(self) -> int:
        """Those in use, which is the most that it can be expanded to."""
        return self.fft_len * 13 // 16

    def expanded(self, n_subbands: int) -> np.ndarray:
        """(subband, rx, tx): the channel in the middle of each of so many subbands."""
        h = np.empty((n_subbands, *self.points.shape[1:]), np.complex128)
        self.expand_into(h, 1.0)
        return h

    def expand_into(self, h: np.ndarray, gain: float) -> None:
        """As `expanded`, times `gain`, into a contiguous complex128 array."""
        _interpolate(_expander(self.fft_len, len(self.points), len(h)), self.points, gain, h)
        if self.whiteners is not None:
            h[:] = self.whiteners[subband_of(len(h), len(self.whiteners))] @ h


class QuantizedCsi(NamedTuple):
    """A `CompactCsi` as it travels. Each complex value is two int8, times a common scale."""

    levels: np.ndarray  # (point, rx, tx, 2)
    scale: float
    fft_len: int
    whitener_levels: np.ndarray | None = None  # (subband, rx, rx, 2)
    whitener_scale: float = 1.0

    @classmethod
    def of(
        cls, levels: np.ndarray, scale: float, fft_len: int, whiteners: np.ndarray | None
    ) -> "QuantizedCsi":
        if whiteners is None:
            return cls(levels, scale, fft_len)
        parts = np.ascontiguousarray(whiteners, np.complex64)[..., None].view(np.float32)
        unit = float(np.abs(parts).max()) / _FULL_SCALE
        return cls(levels, scale, fft_len, np.rint(parts / unit).astype(np.int8), unit)

    def restored(self) -> CompactCsi:
        levels = self.whitener_levels
        whiteners = None if levels is None else _restored(levels, self.whitener_scale)
        return CompactCsi(_restored(self.levels, self.scale), self.fft_len, whiteners)


def _restored(levels: np.ndarray, scale: float) -> np.ndarray:
    return dequantize(np.frombuffer(levels.tobytes(), np.int8), scale, *levels.shape[1:3])


def warm_up() -> None:
    QuantizedCsi(np.zeros((3, 1, 1, 2), np.int8), 1.0, 64).restored().expanded(1)


def _interpolator(known: np.ndarray, wanted: np.ndarray, n_points: int, noise: float) -> np.ndarray:
    """(wanted, known), for frequencies in cycles a sample."""
    span = 1.05 * (n_points - 3) + 0.1  # so many points give this span to −50 dB
    covariance = np.sinc(span * np.subtract.outer(known, known)) + noise * np.eye(len(known))
    cross = np.sinc(span * np.subtract.outer(known, wanted))
    return np.linalg.solve(covariance, cross).T.astype(np.float32, "C")


def _frequencies(fft_len: int, n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the used subcarriers, and of the points."""
    used = used_subcarriers(fft_len) / fft_len
    return used, np.linspace(used[0], used[-1], n_points)


@lru_cache(maxsize=128)
def _expander(fft_len: int, n_points: int, n_subbands: int) -> np.ndarray:
    used, points = _frequencies(fft_len, n_points)
    subbands = subband_of(len(used), n_subbands)
    middles = np.bincount(subbands, used) / np.bincount(subbands)
    return _interpolator(points, middles, n_points, 1e-5)


@lru_cache(maxsize=64)
def _sampler(fft_len: int, n_points: int) -> np.ndarray:
    return _interpolator(*_frequencies(fft_len, n_points), n_points, 1e-4)


class Compressor:
    """Makes one user's reports, with the fewest points that keep its channel.

    The predictor starts anew whenever their number changes, so it is slow to take fewer.
    """

    def __init__(self, layout: FrameFormat) -> None:
        self._fft_len, self._used = layout.fft_len, layout.subcarriers
        # Odd, so that they cannot be taken for subcarriers with a gap at DC.
        self._most = min(2 * layout.cp_len + 1, len(self._used) - 1 | 1, MAX_POINTS)
        self._n_points, self._count, self._too_many_for, self._too_few_for = 5, 0, 0, 0
        self._skews: deque[float] = deque(maxlen=9)  # of the span's middle from the mean delay

    def prepare(self) -> None:
        """Work out the matrices, so that no report has to wait for one."""
        for n_points in range(3, self._most + 1 if self._fft_len <= 256 else 0, 2):
            self._sampled(np.zeros((len(self._used), 2), np.float32), n_points)

    def _sampled(self, parts: np.ndarray, n_points: int) -> tuple[np.ndarray, float]:
        """The points of `parts` (subcarrier, real number), and the squared error they leave."""
        points = _sampler(self._fft_len, n_points) @ parts
        missed = _expander(self._fft_len, n_points, len(parts)) @ points - parts
        return points, energy(missed)

    def compress(
        self, h: np.ndarray, error_var: float, mean_delay: float, middle: float
    ) -> tuple[np.ndarray, float, float]:
        """int8 (point, rx, tx, 2) of `h` (subcarrier, rx, tx), their scale, and their error_var.

        The `middle` of the delays, in samples, is moved to zero. No precoder depends on that. One
        sounding shows it less surely than the `mean_delay`, so their usual distance counts.
        """
        self._skews.append(middle - mean_delay)
        middle = mean_delay + median(self._skews)
        centring = phase_ramp(0.0, 2 * np.pi * middle / self._fft_len, self._used)[:, None, None]
        parts = np.multiply(h, centring, dtype=np.complex64, order="C").reshape(len(h), -1)
        allowed, parts = max(_HARMLESS * energy(parts), error_var * h.size), parts.view("f4")
        self._count += 1
        if self._count % _TRY_FEWER_EVERY == 0:
            fewer_will_do = self._sampled(parts, self._n_points - 2)[1] < allowed / 3
            self._too_many_for = self._too_many_for + _TRY_FEWER_EVERY if fewer_will_do else 0
        if self._too_many_for > _STEADY and self._n_points > 5:
            self._n_points, self._too_many_for = self._n_points - 2, 0
        points, missed = self._sampled(parts, self._n_points)
        self._too_few_for = self._too_few_for + 1 if missed > allowed else 0
        if self._too_few_for > _FLUKES or missed > 4 * allowed:
            while missed > allowed and self._n_points < self._most:
                self._n_points += 2
                points, missed = self._sampled(parts, self._n_points)
        scale = float(np.abs(points).max()) / _FULL_SCALE or 1.0
        levels = np.rint(points / scale).astype(np.int8).reshape(-1, *h.shape[1:], 2)
        return levels, scale, error_var + missed / h.size + scale**2 / 6
