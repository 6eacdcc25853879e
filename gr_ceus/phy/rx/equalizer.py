"""Recovers one user's streams from the body of a frame, following the channel through it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_ceus.numerics.batched import energy
from gr_ceus.numerics.jit import kernel, sample_kernel
from gr_ceus.phy.fec.mcs import equivalent_sinr_db
from gr_ceus.phy.grid import FrameFormat, used_subcarriers
from gr_ceus.phy.rx.delay_domain import shrink
from gr_ceus.phy.rx.pilots import Trust, follow_pilots
from gr_ceus.phy.rx.preamble import Sounding
from gr_ceus.phy.rx.sync import fit_phase_ramp, ramp_trials, turned

_SPOILED = 4  # times the other DMRS's error
_MOST_USEFUL = 300.0  # an SINR
_STRETCHES = 10  # of a frame, each with its own combiners
_STILL = 0.05  # a change over the frame, relative to the noise, for which one stretch will do
_MIDDLE_AND_CHANGE = np.array([[0.5, 0.5], [-1, 1]], np.complex64)
_WHOLE_TURNS = np.arange(-4, 5)


class Equalized(NamedTuple):
    """One stream after combining: each symbol is what was sent, plus noise of 1 / `sinr`."""

    symbols: np.ndarray  # (data element,)
    sinr: np.ndarray  # (data element,)
    sinr_db: float  # of a flat channel with the same rate


@kernel
def _combiners(line: np.ndarray, moments: np.ndarray, n_own: int) -> tuple[np.ndarray, np.ndarray]:
    """Unbiased MMSE combiners (own, moment, rx, subcarrier), and the SINR that each gives.

    The gains (rx, stream, subcarrier) are line[:, 0] + moment × line[:, 1], over unit noise, with
    the user's own streams first.
    """
    n_rx, _, n_streams, n_used = line.shape
    combiners = np.empty((n_own, len(moments), n_rx, n_used), np.complex64)
    sinr = np.empty((n_own, len(moments), n_used), np.float32)
    gains = np.empty((n_rx, n_streams), np.complex128)
    system = np.empty((n_rx, n_rx + n_own), np.complex128)  # [I + G Gᴴ | own gains]
    for i in range(len(moments)):
        for k in range(n_used):
            for a in range(n_rx):
                for s in range(n_streams):
                    gains[a, s] = line[a, 0, s, k] + moments[i] * line[a, 1, s, k]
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
    body: np.ndarray,
    rows: np.ndarray,
    stretches: np.ndarray,
    combiners: np.ndarray,
    phasors: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """(own, data symbol, subcarrier), turned by `phasors`, which turn by `steps` with each row."""
    symbols = np.zeros((len(combiners), len(rows), body.shape[2]), np.complex64)
    row = 0
    for i in range(len(rows)):
        while row < rows[i]:
            row += 1
            for k in range(len(phasors)):
                phasors[k] *= steps[k]
        for s in range(len(combiners)):
            total = symbols[s, i]
            for a in range(len(body)):
                weights, heard = combiners[s, stretches[i], a], body[a, row]
                for k in range(len(total)):
                    total[k] += weights[k] * heard[k]
            for k in range(len(total)):
                total[k] *= phasors[k]
    return symbols


class _Grid(NamedTuple):
    """Where things lie in a frame's body. A moment is −½ at one DMRS and ½ at the other."""

    first_moment: float
    moment_step: float
    stretches: dict[int, tuple[np.ndarray, np.ndarray]]  # each data symbol's, and their moments
    pilot_columns: np.ndarray  # (data symbol, pilot)
    whole_turns: np.ndarray  # (trial, data symbol): phasors that the DMRS cannot tell apart
    bundle_numbers: np.ndarray  # like those of subcarriers, with none at DC


@lru_cache(maxsize=8)
def _grid(layout: FrameFormat) -> _Grid:
    first, second = layout.dmrs_rows.mean(axis=1)
    moments = (layout.data_rows - first) / (second - first) - 0.5
    parts = {n: np.arange(layout.data_symbols) * n // layout.data_symbols for n in (1, _STRETCHES)}
    return _Grid(
        first_moment=moments[0],
        moment_step=1 / (second - first),
        stretches={n: (at, np.bincount(at, moments) / np.bincount(at)) for n, at in parts.items()},
        pilot_columns=layout.pilot_places % len(layout.subcarriers),
        whole_turns=turned(-2 * np.pi * np.outer(_WHOLE_TURNS, moments + 0.5)),
        bundle_numbers=used_subcarriers(layout.fft_len // layout.bundle),
    )


def _trained(
    body: np.ndarray, order: np.ndarray, levels: np.ndarray | None, layout: FrameFormat
) -> tuple[np.ndarray, float]:
    """(rx, 2, stream, subcarrier) from the two DMRS, and how much bursts have raised its error."""
    blocks = body[:, layout.dmrs_rows]
    if levels is None:
        return layout.dmrs.despread(blocks, order), 1.0
    trained, growth = layout.dmrs.despread_weighted(blocks, order, levels[layout.dmrs_rows])
    if growth.max() > _SPOILED * growth.min():  # the other then stands for both
        return trained[:, [growth.argmin()] * 2], 2 * growth.min()
    return trained, growth.mean()


def _gains(
    trained: np.ndarray, n_own: int, growth: float, sounding: Sounding, layout: FrameFormat
) -> np.ndarray:
    """(rx, 2, stream, bundle): midway between the DMRS, and the change between them."""
    n_rx, _, n_streams, n_bundles = trained.shape
    line = (_MIDDLE_AND_CHANGE @ trained.reshape(n_rx, 2, -1)).reshape(trained.shape)
    groups = np.full((n_rx, 2, n_streams), [[0], [2]])
    groups[:, :, n_own:] += 1
    noise_vars = np.array([0.5, 0.5, 2, 2]) * (growth / layout.dmrs.gain)
    if not layout.is_lean:
        return sounding.span.denoise(line, noise_vars, groups)[0]
    # With the mean delay gone, what is smooth lies in the first cosines.
    shares = scipy.fft.dct(line.reshape(-1, n_bundles), norm="ortho")
    shrink(shares, groups.ravel(), noise_vars)
    return scipy.fft.idct(shares, norm="ortho").reshape(line.shape)


def equalize(
    body: np.ndarray, sounding: Sounding, layout: FrameFormat, n_streams: int, own: list[int]
) -> list[Equalized]:
    """Combine `body` (rx, symbol, subcarrier) against all streams, and measure each SINR.

    With the precoded channel G (rx, stream) from the DMRS, over unit noise, stream s is read by
    the linear MMSE combiner w = (I + G Gᴴ)⁻¹ g_s. Its SINR is b / (1 − b), where b = wᴴ g_s
    (Tse and Viswanath, Fundamentals of Wireless Communication, section 8.3.3).
    """
    grid, scale = _grid(layout), sounding.noise_var**-0.5
    order = np.array(own + [stream for stream in range(n_streams) if stream not in own])
    if sounding.colour:
        body = sounding.colour.whiten(body)
    trained, growth = _trained(body, order, sounding.levels, layout)
    numbers, bundle, centring = layout.subcarriers, layout.bundle, np.ones(1, np.complex64)
    if layout.is_lean:  # one tooth stands for its bundle, once the mean delay is taken out
        centring = turned(2 * np.pi * sounding.span.mean_delay / layout.fft_len * numbers)
        trained *= layout.dmrs.teeth[order] * centring
        trained, numbers = trained[..., ::2] + trained[..., 1::2], grid.bundle_numbers
    # What is left of the frequency offset and the clock's drift turns the band at a steady rate.
    products = trained[:, 0, : len(own)].conj() * trained[:, 1, : len(own)]
    phase, slope = fit_phase_ramp(products.sum(axis=(0, 1)), numbers, ramp_trials(layout))
    moments = np.array([[-0.5], [0.5], [grid.first_moment], [grid.moment_step]])
    undo = turned(-moments * (phase + slope * numbers))
    undo[:3] *= scale
    gains = _gains(trained * undo[:2, None], len(own), growth, sounding, layout)
    moves = energy(gains[:, 1]) > _STILL * gains[:, 1, 0].size
    stretches, moments = grid.stretches[_STRETCHES if moves else 1]
    combiners, expected = _combiners(gains, moments, len(own))
    combiners, expected, undo = (x.repeat(bundle, axis=-1) for x in (combiners, expected, undo))
    symbols = _combine(body, layout.data_rows, stretches, combiners, undo[2] * centring, undo[3])
    levels = sounding.levels
    calm = np.ones(len(stretches), np.float32) if levels is None else 1 / levels[layout.data_rows]
    trust = Trust(expected, stretches, grid.pilot_columns, layout.pilots[own], calm)
    data, sinr, excess = follow_pilots(symbols, trust, grid.whole_turns)
    steady = expected.reshape(len(own), -1) / excess[:, None]
    # What the clean symbols have beyond the largest constellation cannot make up for the others.
    flat_db = equivalent_sinr_db(steady if levels is None else sinr[:, ::7].clip(max=_MOST_USEFUL))
    return [Equalized(*each) for each in zip(data, sinr, flat_db, strict=True)]


def warm_up() -> None:
    gains, rows = np.ones((1, 2, 1, 1), np.complex64), np.zeros(1, np.int64)
    combiners, expected = _combiners(gains, np.zeros(1), 1)
    symbols = _combine(gains[:, 0], rows, rows, combiners, gains[0, 0, 0], gains[0, 0, 0])
    follow_pilots(symbols, Trust(expected, rows, rows[None], symbols, expected[0, 0]), symbols[0])
