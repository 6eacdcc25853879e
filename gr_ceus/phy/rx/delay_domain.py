"""Removes noise from a frequency response, by what the channel's few delays cannot have caused.

Responses within a span of delays lie nearly in the first few Slepian vectors for that span. Each
vector's share is kept as far as it stands above the noise, so a response that does not fit passes
through unharmed.
"""

import math
from functools import lru_cache
from operator import mul

import numpy as np
from numpy.typing import ArrayLike

from gr_ceus.numerics.batched import squared
from gr_ceus.numerics.jit import kernel
from gr_ceus.numerics.linalg import abs2
from gr_ceus.phy.grid import FrameFormat, used_subcarriers
from gr_ceus.phy.rx.sync import turned

_FAINTEST_PATH = 0.006  # of the strongest: just above the window's side lobes
_BLUR = 3  # samples, by which the window widens a delay profile


@lru_cache(maxsize=32)
def _slepians(fft_len: int, span: int) -> np.ndarray:
    k = used_subcarriers(fft_len)
    vectors = np.linalg.eigh(np.sinc(np.subtract.outer(k, k) * span / fft_len))[1]
    return vectors.astype(np.complex64)


@lru_cache(maxsize=128)
def _modes(fft_len: int, cp_len: int, span: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors of the covariance of paths in that span, and faint ones around it."""
    k = used_subcarriers(fft_len)
    lags = np.subtract.outer(k, k) / fft_len
    powers, vectors = np.linalg.eigh(np.sinc(lags * span) + 1e-3 * np.sinc(lags * 2 * cp_len))
    return powers[powers > 1e-5], vectors[:, powers > 1e-5]


@lru_cache(maxsize=64)
def _comb_filters(fft_len: int, cp_len: int, comb: int, span: int) -> tuple[np.ndarray, np.ndarray]:
    """From a port's teeth to its shares of the vectors (subcarrier, vector), and from those back.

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
    return (estimator / norms).astype(np.complex64), (vectors * norms).T.astype(np.complex64, "C")


@lru_cache(maxsize=32)
def _prior(layout: FrameFormat, span: int) -> np.ndarray:
    """(subcarrier, vector): a root of the covariance of a response within about that span."""
    powers, vectors = _modes(layout.fft_len, layout.cp_len, span + 2)
    return vectors * np.sqrt(powers)


def _filters(layout: FrameFormat, span: int) -> tuple[np.ndarray, np.ndarray]:
    if layout.is_lean:
        return _comb_filters(layout.fft_len, layout.cp_len, layout.sounding.comb, span)
    return _slepians(layout.fft_len, span), _slepians(layout.fft_len, span).T


def _rounded(span: int) -> int:
    """Up, so that few sets of vectors are ever needed."""
    unit = 1 << max(span.bit_length() - 3, 0)
    return -(-span // unit) * unit


@lru_cache(maxsize=8)
def _profiler(layout: FrameFormat) -> tuple[np.ndarray, np.ndarray]:
    """The delays to look at, and a windowed DFT (subcarrier, delay) of unit noise gain."""
    delays = np.arange(-layout.cp_len // 2, 3 * layout.cp_len // 2)
    window = np.hanning(len(layout.subcarriers) + 2)[1:-1, None]
    turns = turned(2 * np.pi * np.outer(layout.subcarriers, delays) / layout.fft_len)
    return delays, (turns * window / np.linalg.norm(window)).astype(np.complex64)


@kernel
def shrink(shares: np.ndarray, groups: np.ndarray, noise_vars: np.ndarray) -> float:
    """Scale each column by how far it stands above the noise, in each group of rows by itself."""
    left = 0.0
    for group, noise_var in enumerate(noise_vars):
        for column in range(shares.shape[1]):
            power, count = 0.0, 0
            for row in range(len(shares)):
                if groups[row] == group:
                    power, count = power + abs2(shares[row, column]), count + 1
            stands_out = power > noise_var * (count + 3 * math.sqrt(count))
            kept = np.float32(1 - noise_var * count / power if stands_out else 0)
            left += kept * noise_var * count
            for row in range(len(shares)):
                if groups[row] == group:
                    shares[row, column] *= kept
    return left / shares.size


class DelaySpan:
    """The delays at which `responses` (any, subcarrier) stand above their `noise_var`.

    On a comb, each response is zero between its teeth, and `denoise` fills those in.
    """

    def __init__(self, responses: np.ndarray, noise_var: float, layout: FrameFormat) -> None:
        delays, transform = _profiler(layout)
        profile, comb = squared(responses @ transform).sum(axis=0), layout.sounding.comb
        noise_var /= comb
        noise, peak = noise_var * (len(responses) + 6 * len(responses) ** 0.5), profile.max()
        is_path = profile >= min(max(noise, _FAINTEST_PATH * peak), peak)
        found, powers = delays[is_path].tolist(), profile[is_path].tolist()
        span, self._comb = _rounded(max(found[-1] - found[0] - _BLUR, 1)), comb
        self.middle = (found[0] + found[-1]) / 2
        """Of the span, in samples."""
        self.mean_delay = sum(map(mul, found, powers)) / (sum(powers) or 1.0)
        """In samples, weighted by power."""
        self._centring = turned(2 * np.pi * self.middle / layout.fft_len * layout.subcarriers)
        self._basis, self._inverse = _filters(layout, span)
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
            shares = (responses * self._centring)[:, teeth, teeth] @ (errors @ weighted).T
            smooth[:, teeth] = shares @ vectors.T
            left = power * float(np.median((vectors @ errors * vectors).sum(axis=1)))
        return smooth * self._centring.conj(), left

    def denoise(
        self, responses: np.ndarray, noise_vars: ArrayLike, groups: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """`responses` (..., subcarrier) with less noise, and the mean variance that is left.

        `groups` (...) says which responses are alike, and so which of `noise_vars` each has.
        """
        shares = (responses * self._centring).reshape(-1, len(self._basis)) @ self._basis
        groups = np.zeros(len(shares), np.int64) if groups is None else groups.ravel()
        left = shrink(shares, groups, np.array(noise_vars))
        smooth = (shares @ self._inverse * self._centring.conj()).reshape(responses.shape)
        return smooth, left * self._comb * len(self._inverse) / len(self._basis)


def prepare(layout: FrameFormat) -> None:
    """Work out the filters for all likely spans, so that no frame has to wait for one."""
    for span in range(1, 2 * layout.cp_len if layout.fft_len <= 256 else 1):
        _filters(layout, _rounded(span))
        _prior(layout, _rounded(span))


def warm_up() -> None:
    shrink(np.ones((1, 1), np.complex64), np.zeros(1, np.int64), np.ones(1))
