"""Gray-labelled QAM, and what a noisy symbol says about its bits."""

from functools import cache

import numpy as np

from gr_ceus.phy.fec.decoder import MAX_RECEIVED, ONE

Levels = tuple[int, ...]

# Beliefs are tabulated by SINR and by amplitude. A float32's leading bits are nearly its
# logarithm, so they name the row: four rows to an octave, from -27 dB to 39 dB.
ROW_SHIFT = 21
FIRST_ROW, N_ROWS = (127 - 9) * 4, 22 * 4
N_STEPS = 512
_ROW_BITS = ((FIRST_ROW + 0.5 + np.arange(N_ROWS)) * 2**ROW_SHIFT).astype(np.int32)
ROW_SINRS = _ROW_BITS.view(np.float32).astype(float)


class Constellation:
    """Square QAM with the labels of TS 38.211: even bits choose the real part, odd bits the other.

    `levels` are the positive amplitudes of one axis, rising, in any unit.

    Attributes:
        points: the symbol for each label, whose bit 0 is the first bit sent.
        beliefs: (SINR row, amplitude step, bit of one axis, of 4). The lowest row knows nothing.
        steps_per_unit: for each row. Amplitude 0 lies between the two middle steps.
        information: for each row, the share of a bit that a sent bit carries.
    """

    def __init__(self, levels: Levels) -> None:
        axis = np.concatenate([-np.flip(levels), levels]) / np.sqrt(2 * np.mean(np.square(levels)))
        n_bits = len(levels).bit_length()
        # The Gray code of each level. On its top level, an axis has the bits 0, 1, 1, 1.
        rank = np.arange(len(axis))[::-1]
        ones = (rank ^ rank >> 1)[:, None] >> np.arange(n_bits)[::-1] & 1
        ones[:, 1:] ^= 1
        labels = ones @ 4 ** np.arange(n_bits)
        self.points = np.empty(len(axis) ** 2, np.complex64)
        self.points[labels[:, None] + 2 * labels] = axis[:, None] + 1j * axis

        reach = axis[-1] + 3 / np.sqrt(ROW_SINRS)
        self.steps_per_unit = (N_STEPS / 2 / reach).astype(np.float32)
        amplitudes = (np.arange(N_STEPS) - (N_STEPS - 1) / 2) / self.steps_per_unit[:, None]
        distance = ROW_SINRS[:, None, None] * (amplitudes[..., None] - axis) ** 2
        nearest = distance.min(axis=2, keepdims=True)
        likelihood = np.exp(np.maximum(nearest - distance, -50))
        if_zero, if_one = likelihood @ (1.0 - ones), likelihood @ (1.0 * ones)
        ratio = np.log(if_zero / if_one)
        self.beliefs = np.rint(np.clip(ONE * ratio, -MAX_RECEIVED, MAX_RECEIVED)).astype(np.int8)
        self.beliefs = np.pad(self.beliefs, [(0, 0), (0, 0), (0, 4 - n_bits)])
        self.beliefs[0] = 0

        weight = np.exp(-np.minimum(nearest, 50))  # restores the likelihoods' common factor
        doubt = weight * (
            if_zero * np.log1p(if_one / if_zero) + if_one * np.log1p(if_zero / if_one)
        )
        total = weight * (if_zero + if_one)
        self.information = 1 - doubt.sum(axis=(1, 2)) / total.sum(axis=(1, 2)) / np.log(2)


@cache
def constellation(levels: Levels) -> Constellation:
    return Constellation(levels)
