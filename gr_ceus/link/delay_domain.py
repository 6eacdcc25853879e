"""Removes noise from a frequency response, by what the channel's few delays cannot have caused.

Responses within a span of delays lie nearly in the first few Slepian vectors for that span. Each
vector's share is kept as far as it stands above the noise, so a response that does not fit passes
through unharmed.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from gr_ceus.link.format import FrameFormat, used_subcarriers
from gr_ceus.link.sync import turned
from gr_ceus.numerics.batched import squared

_FAINTEST_PATH = 0.006  # of the strongest: just above the window's side lobes
_BLUR = 3  # samples, by which the window widens a delay profile


@lru_cache(maxsize=32)
def _slepians(fft_len: int, span: int) -> np.ndarray:
    k = used_subcarriers(fft_len)
    vectors = np.linalg.eigh(np.sinc(np.subtract.outer(k, k) * span / fft_len))[1]
    return vectors.astype(np.complex64)


@lru_cache(maxsize=8)
def _window(n_subcarriers: int) -> np.ndarray:
    return np.hanning(n_subcarriers + 2)[1:-1].astype(np.float32)


class DelaySpan:
    """The delays at which `responses` (any, subcarrier) stand above their `noise_var`."""

    def __init__(self, responses: np.ndarray, noise_var: float, layout: FrameFormat) -> None:
        window, k = _window(responses.shape[1]), layout.subcarriers
        bins = np.zeros((len(responses), layout.fft_len), np.complex64)
        bins[:, k] = responses * window
        profile = squared(scipy.fft.ifft(bins, norm="forward")).mean(axis=0)
        delays = np.arange(-layout.cp_len // 2, 3 * layout.cp_len // 2)
        profile = profile[delays]
        noise = noise_var * (window @ window) * (1 + 6 / len(responses) ** 0.5)
        found = delays[profile >= min(max(noise, _FAINTEST_PATH * profile.max()), profile.max())]
        span = max(found[-1] - found[0] - _BLUR, 1)
        # Wide spans are rounded, so that few sets of vectors are ever needed.
        coarseness = max(int(span).bit_length() - 3, 0)
        vectors = _slepians(
            layout.fft_len, int(span + (1 << coarseness) - 1) >> coarseness << coarseness
        )
        self._basis = vectors * turned(np.pi * (found[0] + found[-1]) / layout.fft_len * k)[:, None]

    def denoise(self, responses: np.ndarray, noise_var: float) -> tuple[np.ndarray, float]:
        """`responses` (..., subcarrier) with less noise, and the variance that is left in each."""
        if not responses.size:
            return responses, 0.0
        shares = responses.reshape(-1, len(self._basis)) @ self._basis
        power = squared(shares).mean(axis=0) + np.float32(1e-30)
        kept = (1 - noise_var / power) * (power > noise_var * (1 + 3 / len(shares) ** 0.5))
        cleaned = (shares * kept) @ self._basis.conj().T
        return cleaned.reshape(responses.shape), noise_var * float(kept.mean())
