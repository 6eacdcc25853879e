"""Channel estimates from pilots: per antenna in a sounding frame, per stream in a data frame."""

import numpy as np

from gr_ceus.link.format import NOMINAL_POWER, FrameFormat, subband_of
from gr_ceus.numerics.batched import squared


def despread(symbols: np.ndarray, layout: FrameFormat) -> tuple[np.ndarray, float]:
    """The gain of each code (subcarrier, rx, code) and the noise variance, from a body's start.

    The codes repeat every n_tx symbols. The turn from one repeat to the next is the frequency
    offset that remains, which would mix the codes, and what differs after that is noise.
    """
    n_tx = layout.n_tx
    repeats = len(symbols) // n_tx
    count = repeats * n_tx
    plain = symbols[:count] * layout.known[layout.body_start :][:count, :, None].conj()
    for lag in sorted({n_tx, repeats // 2 * n_tx}):
        turn = np.angle(np.vdot(plain[:-lag], plain[lag:])) / lag
        plain = (
            plain
            * np.exp(-1j * turn * (np.arange(count) - count / 2)).astype(np.complex64)[
                :, None, None
            ]
        )
    blocks = plain.reshape(repeats, n_tx, *plain.shape[1:])
    mean = blocks.mean(axis=0)
    noise_var = squared(blocks - mean).mean() * repeats / (repeats - 1)
    gains = np.tensordot(mean, layout.codes.conj() / n_tx, (0, 0)).astype(np.complex128)
    # Single precision sets a floor, where a simulation has no noise.
    return gains, float(max(noise_var, 1e-9 * squared(mean).mean(), 1e-30))


def estimate_channel(
    body: np.ndarray, layout: FrameFormat, n_subbands: int
) -> tuple[np.ndarray, float]:
    """H (subband, rx, tx) and the noise variance, from the body of a sounding frame."""
    gains, noise_var = despread(body, layout)
    h = gains / np.sqrt(NOMINAL_POWER / layout.n_tx)
    if n_subbands == len(h):
        return h, noise_var
    subbands = subband_of(len(h), n_subbands)
    return np.array([_representative(h[subbands == i]) for i in range(n_subbands)]), noise_var


def _representative(h: np.ndarray) -> np.ndarray:
    """One matrix for several subcarriers. A mean would cancel under the phase ramp of a delay."""
    _, values, right = np.linalg.svd(h.reshape(len(h), -1), full_matrices=False)
    return (right[0] * values[0] / np.sqrt(len(h))).reshape(h.shape[1:])
