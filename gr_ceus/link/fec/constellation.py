"""Gray-labelled QAM, and what a noisy symbol says about its bits."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfinv

from gr_ceus.link.fec.decoder import MAX_RECEIVED, ONE

Reals = NDArray[np.float64]

# Beliefs are tabulated by SINR and by amplitude. A float32's leading bits are nearly its
# logarithm, so they name the row: four rows to an octave, from -27 dB to 39 dB.
ROW_SHIFT = 21
FIRST_ROW, N_ROWS = (127 - 9) * 4, 22 * 4
N_STEPS = 512
_ROW_BITS = ((FIRST_ROW + 0.5 + np.arange(N_ROWS)) * 2**ROW_SHIFT).astype(np.int32)
ROW_SINRS = _ROW_BITS.view(np.float32).astype(float)


class Constellation:
    """Square QAM with the labels of TS 38.211: even bits choose the real part, odd bits the other.

    With `shaping` 0 the levels are evenly spaced. Towards 1 they approach the quantiles of a
    Gaussian, which carry more at the same mean power unless the code rate is near 1.

    Attributes:
        points: the symbol for each label, whose bit 0 is the first bit sent.
        beliefs: (SINR row, amplitude step, bit of one axis). The lowest row knows nothing.
        steps_per_unit: for each row. Amplitude 0 lies between the two middle steps.
        information: for each row, the share of a bit that a sent bit carries.
    """

    def __init__(self, bits_per_symbol: int, shaping: float) -> None:
        self.bits_per_symbol = bits_per_symbol
        bits = np.arange(2**bits_per_symbol)[:, None] >> np.arange(bits_per_symbol) & 1
        points = _level(bits[:, ::2], shaping) + 1j * _level(bits[:, 1::2], shaping)
        points /= np.sqrt(np.mean(np.abs(points) ** 2))
        self.points = points.astype(np.complex64)

        levels, labels = np.unique(points.real, return_index=True)
        ones = bits[labels, ::2]
        reach = levels[-1] + 3 / np.sqrt(ROW_SINRS)
        self.steps_per_unit = (N_STEPS / 2 / reach).astype(np.float32)
        amplitudes = (np.arange(N_STEPS) - (N_STEPS - 1) / 2) / self.steps_per_unit[:, None]
        distance = ROW_SINRS[:, None, None] * (amplitudes[..., None] - levels) ** 2
        nearest = distance.min(axis=2, keepdims=True)
        likelihood = np.exp(np.maximum(nearest - distance, -50))
        if_zero, if_one = likelihood @ (1.0 - ones), likelihood @ (1.0 * ones)
        ratio = np.log(if_zero / if_one)
        self.beliefs = np.rint(np.clip(ONE * ratio, -MAX_RECEIVED, MAX_RECEIVED)).astype(np.int16)
        self.beliefs[0] = 0

        weight = np.exp(-np.minimum(nearest, 50))
        doubt = weight * (
            if_zero * np.log1p(if_one / if_zero) + if_one * np.log1p(if_zero / if_one)
        )
        total = weight * (if_zero + if_one)
        self.information = 1 - doubt.sum(axis=(1, 2)) / total.sum(axis=(1, 2)) / np.log(2)


def _level(bits: NDArray[np.int64], shaping: float) -> Reals:
    """The amplitude for each row of one axis's bits."""
    signs = np.cumprod(np.where(np.arange(bits.shape[1]) == 0, 1, -1) * (1 - 2 * bits), axis=1)
    even: Reals = signs @ 0.5 ** np.arange(1, bits.shape[1] + 1)
    return erfinv(shaping * even) if shaping else even


@cache
def constellation(bits_per_symbol: int, shaping: float) -> Constellation:
    return Constellation(bits_per_symbol, shaping)
