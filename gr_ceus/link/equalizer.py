"""Recovers one user's streams from the body of a frame, following the channel through it."""

from typing import NamedTuple

import numpy as np

from gr_ceus.link.format import FrameFormat
from gr_ceus.link.preamble import Sounding, despread
from gr_ceus.link.sync import fit_phase_ramp, turned
from gr_ceus.numerics.batched import squared
from gr_ceus.numerics.jit import kernel, sample_kernel

_STRETCHES = 10  # of a frame, each with its own combiners
_PHASE_WINDOW = np.hanning(33)[1:-1]
_WHOLE_TURNS = np.arange(-4, 5)


class Equalized(NamedTuple):
    symbols: np.ndarray  # (data cell,)
    sinr: np.ndarray  # (data cell,)
    sinr_db: float  # of a flat channel with the same rate


def equivalent_sinr_db(sinr: np.ndarray) -> np.ndarray:
    """The SINR of a flat channel with the same mean rate as `sinr` (..., subcarrier)."""
    return 10 * np.log10(np.expm1(np.log1p(sinr).mean(axis=-1)).clip(1e-9))


@kernel
def _combiners(
    middle: np.ndarray, change: np.ndarray, moments: np.ndarray, n_own: int
) -> tuple[np.ndarray, np.ndarray]:
    """Unbiased MMSE combiners (own, moment, rx, subcarrier), and the SINR that each gives.

    The gains (rx, stream, subcarrier) are middle + moment × change, over unit noise, with the
    user's own streams first.
    """
    n_rx, n_streams, n_used = middle.shape
    combiners = np.empty((n_own, len(moments), n_rx, n_used), np.complex64)
    sinr = np.empty((n_own, len(moments), n_used), np.float32)
    gains = np.empty((n_rx, n_streams), np.complex128)
    system = np.empty((n_rx, n_rx + n_own), np.complex128)  # [I + G Gᴴ | own gains]
    for i in range(len(moments)):
        for k in range(n_used):
            for a in range(n_rx):
                for s in range(n_streams):
                    gains[a, s] = middle[a, s, k] + moments[i] * change[a, s, k]
            for a in range(n_rx):
                for b in range(n_rx):
                    total = complex(1.0 * (a == b))
                    for s in range(n_streams):
                        total += gains[a, s] * gains[b, s].conjugate()
                    system[a, b] = total
                for s in range(n_own):
                    system[a, n_rx + s] = gains[a, s]
            for a in range(n_rx):  # Gauss-Jordan: a positive definite matrix needs no pivoting
                scale = 1 / system[a, a].real
                for c in range(a, n_rx + n_own):
                    system[a, c] *= scale
                for b in range(n_rx):
                    factor = system[b, a] * (a != b)
                    for c in range(a, n_rx + n_own):
                        system[b, c] -= factor * system[a, c]
            for s in range(n_own):
                bias = 0.0
                for a in range(n_rx):
                    bias += (system[a, n_rx + s].conjugate() * gains[a, s]).real
                bias = min(max(bias, 1e-9), 1 - 1e-9)
                sinr[s, i, k] = bias / (1 - bias)
                for a in range(n_rx):
                    combiners[s, i, a, k] = system[a, n_rx + s].conjugate() * (1 / bias)
    return combiners, sinr


@sample_kernel
def _combine(
    body: np.ndarray, rows: np.ndarray, stretches: np.ndarray, combiners: np.ndarray
) -> np.ndarray:
    """(own, data symbol, subcarrier)"""
    symbols = np.zeros((len(combiners), len(rows), body.shape[2]), np.complex64)
    for s in range(len(combiners)):
        for i in range(len(rows)):
            for a in range(len(body)):
                total, weights, heard = (
                    symbols[s, i],
                    combiners[s, stretches[i], a],
                    body[a, rows[i]],
                )
                for k in range(len(total)):
                    total[k] += weights[k] * heard[k]
    return symbols


def _gains(
    trained: np.ndarray, n_own: int, sounding: Sounding, layout: FrameFormat
) -> tuple[np.ndarray, np.ndarray]:
    """The gains midway between the two trainings, and their change from first to second."""
    noise_var = 1 / layout.pilot_block

    def cleaned(gains: np.ndarray, variance: float) -> np.ndarray:
        groups = gains[:, :n_own], gains[:, n_own:]
        return np.concatenate([sounding.span.denoise(each, variance)[0] for each in groups], axis=1)

    first, second = trained[:, 0], trained[:, 1]
    return cleaned((first + second) / 2, noise_var / 2), cleaned(second - first, 2 * noise_var)


def _phase_noise(products: np.ndarray, weights: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Each data symbol's phase, from its pilots: received × conj(sent) × SINR, and the SINR."""
    # The two trainings cannot show whole turns between them.
    trials = 2 * np.pi * np.outer(_WHOLE_TURNS, moments + 0.5)
    steady = trials[np.argmax((turned(-trials) @ products).real)]
    wander = np.angle(np.convolve(products * np.exp(-1j * steady), _PHASE_WINDOW, "same"))
    noise = 0.37 / (_PHASE_WINDOW.sum() * weights.mean() + 1e-30)
    return steady + wander * max(1 - noise / (np.mean(wander**2) + 1e-30), 0)


def equalize(
    body: np.ndarray, sounding: Sounding, layout: FrameFormat, n_streams: int, own: list[int]
) -> list[Equalized]:
    """Combine `body` (rx, symbol, subcarrier) against all streams, and measure each SINR."""
    first, second = layout.training_rows.mean(axis=1)
    moments = ((np.arange(layout.body_symbols) - first) / (second - first) - 0.5).astype(np.float32)
    order = own + [stream for stream in range(n_streams) if stream not in own]
    scale = np.float32(sounding.noise_var**-0.5)
    trained = despread(body[:, layout.training_rows], layout, n_streams)[:, :, order] * scale

    # What is left of the frequency offset and the clock's drift turns the band at a steady rate.
    products = trained[:, 0, : len(own)].conj() * trained[:, 1, : len(own)]
    phase, slope = fit_phase_ramp(products.sum(axis=(0, 1)), layout)
    turn = (phase + slope * layout.subcarriers).astype(np.float32)
    trained *= turned(np.outer([0.5, -0.5], turn))[:, None]
    middle, change = _gains(trained, len(own), sounding, layout)

    moments = moments[layout.data_rows]
    n_stretches = _STRETCHES if squared(change).mean() * n_streams > 0.05 else 1
    stretches = np.arange(layout.data_symbols) * n_stretches // layout.data_symbols
    centres = np.bincount(stretches, moments) / np.bincount(stretches)
    combiners, expected = _combiners(middle, change, centres, len(own))
    symbols = _combine(body, layout.data_rows, stretches, combiners * scale)
    symbols *= turned(moments[:, None] * -turn)

    symbols, sinr = symbols.reshape(len(own), -1), expected[:, stretches].reshape(len(own), -1)
    heard, sent = symbols[:, layout.pilot_places], layout.pilots[own]
    trust = sinr[:, layout.pilot_places]
    products = (heard * sent.conj() * trust).sum(axis=(0, 2))
    correction = turned(-_phase_noise(products, trust.sum(axis=(0, 2)), moments))[:, None]
    symbols.reshape(len(own), layout.data_symbols, -1)[:] *= correction

    # Training gives the SINR's shape over the band. The pilots give its level, with every fault in.
    is_lit = trust > 0.1
    errors = (squared(heard * correction - sent) * trust * is_lit).sum(axis=(1, 2))
    excess = ((errors + 1) / (is_lit.sum(axis=(1, 2)) + 1)).astype(np.float32)[:, None]
    flat_db = equivalent_sinr_db(expected.reshape(len(own), -1) / excess)
    data = symbols.take(layout.data_places, axis=1), sinr.take(layout.data_places, axis=1) / excess
    return [Equalized(*each) for each in zip(*data, flat_db.tolist(), strict=True)]


def warm_up() -> None:
    gains, rows = np.ones((1, 1, 1), np.complex64), np.zeros(1, np.int64)
    _combine(gains, rows, rows, _combiners(gains, gains, np.zeros(1), 1)[0])
