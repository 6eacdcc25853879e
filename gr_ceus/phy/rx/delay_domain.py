"""Removes noise from a frequency response, by what the channel's few delays cannot have caused.

Responses within a span of delays lie nearly in the first few Slepian vectors for that span. Each
vector's share is kept as far as it stands above the noise, so a response that does not fit passes
through unharmed.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from gr_ceus.numerics.jit import kernel, plain
from gr_ceus.numerics.linalg import abs2
from gr_ceus.numerics.products import dot
from gr_ceus.phy.grid import FrameFormat, used_subcarriers
from gr_ceus.phy.ofdm import phase_ramp

_FAINTEST_PATH = 0.006  # of the strongest: just above the window's side lobes
_BLUR = 3  # samples, by which the window widens a delay profile


@lru_cache(maxsize=32)
def _slepians(fft_len: int, span: int) -> np.ndarray:
    k = used_subcarriers(fft_len)
    vectors = np.linalg.eigh(np.sinc(np.subtract.outer(k, k) * span / fft_len))[1]
    return vectors.astype(np.float32)


@lru_cache(maxsize=128)
def _modes(fft_len: int, cp_len: int, span: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors of the covariance of paths in that span, and faint ones around it."""
    k = used_subcarriers(fft_len)
    lags = np.subtract.outer(k, k) / fft_len
    powers, vectors = np.linalg.eigh(np.sinc(lags * span) + 1e-3 * np.sinc(lags * 2 * cp_len))
    return powers[powers > 1e-5], vectors[:, powers > 1e-5]


@lru_cache(maxsize=64)
def _comb_filters(fft_len: int, cp_len: int, comb: int, span: int) -> tuple[np.ndarray, np.ndarray]:
    """From a port's teeth to its shares of the vectors (vector, subcarrier), and from those back.

    After the vectors of the span come those of fainter paths up to a prefix away. The shares are
    linear MMSE estimates, scaled to the noise of one tooth.
    """
    powers, vectors = _modes(fft_len, cp_len, span)
    estimator = np.zeros_like(vectors)
    for offset in range(comb):
        seen = vectors[offset::comb]
        covariance = seen * powers @ seen.T + 1e-5 * np.eye(len(seen))
        estimator[offset::comb] = np.linalg.solve(covariance, seen * powers)
    norms = np.linalg.norm(estimator, axis=0) / comb**0.5
    return (estimator / norms).T.astype(np.float32, "C"), (vectors * norms).astype(np.float32, "C")


@lru_cache(maxsize=32)
def _prior(layout: FrameFormat, span: int) -> np.ndarray:
    """(subcarrier, vector): a root of the covariance of a response within about that span."""
    powers, vectors = _modes(layout.fft_len, layout.cp_len, span + 2)
    return vectors * np.sqrt(powers)


def _filters(layout: FrameFormat, span: int) -> tuple[np.ndarray, np.ndarray]:
    if layout.is_lean:
        return _comb_filters(layout.fft_len, layout.cp_len, layout.sounding.comb, span)
    return _slepians(layout.fft_len, span).T, _slepians(layout.fft_len, span)


def _rounded(span: int) -> int:
    """Up, so that few sets of vectors are ever needed."""
    unit = 1 << max(span.bit_length() - 3, 0)
    return -(-span // unit) * unit


@lru_cache(maxsize=8)
def _profiler(layout: FrameFormat) -> tuple[np.ndarray, np.ndarray]:
    """The delays to look at, and the windowed response (delay, subcarrier) of each, of norm 1."""
    delays = np.arange(-layout.cp_len // 2, 3 * layout.cp_len // 2)
    window = np.hanning(len(layout.subcarriers) + 2)[1:-1]
    turns = np.exp(-2j * np.pi * np.outer(delays, layout.subcarriers) / layout.fft_len)
    return delays, (turns * window / np.linalg.norm(window)).astype(np.complex64)


@kernel
def _find_paths(
    responses: np.ndarray, noise: float, delays: np.ndarray, shapes: np.ndarray
) -> tuple[int, int, float]:
    """The first and the last delay whose power stands above `noise`, and their mean by power."""
    profile, peak = np.zeros(len(delays)), 0.0
    for i in range(len(delays)):
        for row in range(len(responses)):
            profile[i] += abs2(dot(shapes[i], responses[row]))
        peak = max(peak, profile[i])
    first, last, power, moment = delays[-1], delays[0], 0.0, 0.0
    for i, delay in enumerate(delays):
        if profile[i] >= min(max(noise, _FAINTEST_PATH * peak), peak):
            first, last = min(first, delay), delay
            power, moment = power + profile[i], moment + profile[i] * delay
    return first, last, moment / (power or 1.0)


@kernel
def _shrink(shares: np.ndarray, groups: np.ndarray, noise_vars: np.ndarray) -> float:
    """Scale each row by how far it stands above the noise, in each group of columns by itself."""
    left = 0.0
    for row in shares:
        for group, noise_var in enumerate(noise_vars):
            power, count = 0.0, 0
            for i in range(len(row)):
                if groups[i] == group:
                    power, count = power + abs2(row[i]), count + 1
            stands_out = power > noise_var * (count + 3 * math.sqrt(count))
            kept = np.float32(1 - noise_var * count / power if stands_out else 0)
            left += kept * noise_var * count
            for i in range(len(row)):
                if groups[i] == group:
                    row[i] *= kept
    return left / shares.size


class Basis(NamedTuple):
    """Real vectors, of which the responses need few once they are turned by `centring`."""

    analysis: np.ndarray  # (vector, subcarrier)
    synthesis: np.ndarray  # (subcarrier, vector)
    centring: np.ndarray

    def denoise(
        self, responses: np.ndarray, noise_vars: ArrayLike, groups: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """`responses` (..., subcarrier) with less noise, and the mean variance that is left.

        `groups` (response,) says which are alike, and so which of `noise_vars` each has.
        """
        rows = plain(responses, np.complex64).reshape(-1, len(self.centring))
        # In columns, real and imaginary parts pass through one real product.
        columns = np.multiply(rows.T, self.centring[:, None], order="C")
        shares = self.analysis @ columns.view(np.float32)
        groups = np.zeros(len(rows), np.int64) if groups is None else groups
        left = _shrink(shares.view(np.complex64), groups, np.array(noise_vars, float))
        columns = (self.synthesis @ shares).view(np.complex64)
        smooth = np.multiply(columns.T, self.centring.conj(), order="C")
        return smooth.reshape(responses.shape), left * len(shares) / len(self.centring)


@lru_cache(maxsize=8)
def cosines(size: int) -> Basis:
    """For responses that are smooth, but lie in no known span."""
    vectors = scipy.fft.dct(np.eye(size, dtype=np.float32), norm="ortho")
    return Basis(vectors.T.copy(), vectors, np.ones(size, np.complex64))


class DelaySpan:
    """The delays at which `responses` (any, subcarrier) stand above their `noise_var`.

    On a comb, each response is zero between its teeth, and `denoise` fills those in.
    """

    def __init__(self, responses: np.ndarray, noise_var: float, layout: FrameFormat) -> None:
        self._comb, count = layout.sounding.comb, len(responses)
        noise = float(noise_var) / self._comb * (count + 6 * count**0.5)
        first, last, mean = _find_paths(plain(responses, np.complex64), noise, *_profiler(layout))
        self.middle = (first + last) / 2
        """Of the span, in samples."""
        self.mean_delay = mean
        """In samples, weighted by power."""
        span, slope = _rounded(max(last - first - _BLUR, 1)), 2 * np.pi / layout.fft_len
        centring = phase_ramp(0.0, slope * self.middle, layout.subcarriers)
        self.basis = Basis(*_filters(layout, span), centring)
        self._layout, self._span = layout, span

    def denoise_unevenly(
        self, responses: np.ndarray, noise_vars: np.ndarray, power: float
    ) -> tuple[np.ndarray, float]:
        """As `denoise`, for (rx, port, subcarrier) of a mean `power`, and each subcarrier's noise.

        It is the linear MMSE estimate, so it bridges subcarriers that an interferer has hit.
        """
        vectors, smooth, left = _prior(self._layout, self._span), np.empty_like(responses), 0.0
        for offset in range(min(self._comb, responses.shape[1])):
            teeth = slice(offset, None, self._comb)
            weighted = vectors[teeth].T * (power / noise_vars[teeth])
            errors = np.linalg.inv(weighted @ vectors[teeth] + np.eye(len(weighted)))
            shares = (responses * self.basis.centring)[:, teeth, teeth] @ (errors @ weighted).T
            smooth[:, teeth] = shares @ vectors.T
            left = power * float(np.median((vectors @ errors * vectors).sum(axis=1)))
        return smooth * self.basis.centring.conj(), left

    def denoise(self, responses: np.ndarray, noise_var: float) -> tuple[np.ndarray, float]:
        """`responses` (..., subcarrier) with less noise, and the mean variance that is left."""
        smooth, left = self.basis.denoise(responses, [noise_var])
        return smooth, left * self._comb


def prepare(layout: FrameFormat) -> None:
    """Work out the filters for all likely spans, so that no frame has to wait for one."""
    if layout.is_lean:
        cosines(len(layout.subcarriers) // layout.bundle)
    for span in range(1, 2 * layout.cp_len if layout.fft_len <= 256 else 1):
        _filters(layout, _rounded(span))
        _prior(layout, _rounded(span))


def warm_up() -> None:
    flat = np.ones((1, 52))
    DelaySpan(flat, 1.0, FrameFormat()).denoise(flat, 1.0)
