"""Recovers one user's streams from the body of a frame, following the channel through it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.batched import energy
from gr_ceus.numerics.jit import kernel, plain, sample_kernel
from gr_ceus.numerics.linalg import abs2
from gr_ceus.numerics.products import dot
from gr_ceus.phy.fec.mcs import equivalent_sinr_db, unevenness_db
from gr_ceus.phy.grid import FrameFormat, used_subcarriers
from gr_ceus.phy.ofdm import phase_ramp
from gr_ceus.phy.rx.delay_domain import cosines
from gr_ceus.phy.rx.pilots import Trust, follow_pilots
from gr_ceus.phy.rx.preamble import Sounding
from gr_ceus.phy.rx.sync import fit_phase_ramp, ramp_trials

_SPOILED = 4  # times the other DMRS's error
_MOST_USEFUL = 300.0  # an SINR
_STRETCHES = 10  # of a frame, each with its own combiners
_STILL = 0.05  # a change over the frame, relative to the noise, for which one stretch will do
_MISSING = 1e-12
_FADED = 0.2  # of the mean power, below which a subcarrier's change is not trusted
_STEP_NOISE = 0.03  # of the signal
_WHOLE_TURNS = np.arange(-4, 5)


class Equalized(NamedTuple):
    """One stream after combining: each symbol is what was sent, plus noise of 1 / `sinr`."""

    symbols: np.ndarray  # (data element,)
    sinr: np.ndarray  # (data element,)
    sinr_db: float  # of a flat channel with the same rate
    uneven_db: float = 0.0  # how much less it supports than that channel


@kernel
def _combiners(
    line: np.ndarray, moments: np.ndarray, n_own: int, evening: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Unbiased MMSE combiners (own, moment, rx, subcarrier), and the SINR that each gives.

    The gains (rx, stream, bundle) are line[:, 0] + moment × line[:, 1], over unit noise, with
    the user's own streams first. They hold once each antenna is multiplied by its `evening`.
    """
    n_rx, _, n_streams, n_bundles = line.shape
    bundle = evening.shape[1] // n_bundles
    combiners = np.empty((n_own, len(moments), n_rx, n_bundles * bundle), np.complex64)
    sinr = np.empty((n_own, len(moments), n_bundles * bundle), np.float32)
    gains = np.empty((n_rx, n_streams), np.complex128)
    system = np.empty((n_rx, n_rx + n_own), np.complex128)  # [I + G Gᴴ | own gains]
    for i in range(len(moments)):
        for k in range(n_bundles):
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
                for used in range(k * bundle, (k + 1) * bundle):
                    sinr[s, i, used] = bias / (1 - bias)
                    for a in range(n_rx):
                        weight = system[a, n_rx + s].conjugate() * (1 / bias)
                        combiners[s, i, a, used] = weight * evening[a, used]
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
    symbols = np.empty((len(combiners), len(rows), body.shape[2]), np.complex64)
    row = 0
    for i in range(len(rows)):
        while row < rows[i]:
            row += 1
            for k in range(len(phasors)):
                phasors[k] *= steps[k]
        for s in range(len(combiners)):
            total = symbols[s, i]
            for k in range(len(total)):
                total[k] = 0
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
        whole_turns=np.exp(-2j * np.pi * np.outer(_WHOLE_TURNS, moments + 0.5)).astype("c8"),
        bundle_numbers=used_subcarriers(layout.fft_len // layout.bundle),
    )


def _trained(
    body: np.ndarray, order: np.ndarray, levels: np.ndarray | None, layout: FrameFormat
) -> tuple[np.ndarray, float]:
    """(rx, 2, stream, subcarrier) from the two DMRS, and how much bursts have raised its error."""
    trained, growth = layout.dmrs.despread(body, layout.dmrs_rows, order, levels)
    if max(growth) > _SPOILED * min(growth):  # the other then stands for both
        return trained.take([growth.index(min(growth))] * 2, axis=1), 2 * min(growth)
    return trained, sum(growth) / 2


@kernel
def _evening(gains: np.ndarray, centring: np.ndarray) -> np.ndarray:
    """(rx, subcarrier): what takes each subcarrier of a pair to the channel between the two.

    Echoes make the two differ. A user's beam points mostly along its channel, and the sounding's
    `gains` (rx, tx, subcarrier) show how that part changes.
    """
    evening = np.empty((len(gains), len(centring)), np.complex64)
    for a in range(len(gains)):
        floor = _FADED * dot(gains[a].ravel(), gains[a].ravel()).real / len(centring) + 1e-300
        for k in range(0, len(centring), 2):
            change, power = 0j, floor
            for m in range(gains.shape[1]):
                lower, upper = gains[a, m, k] * centring[k], gains[a, m, k + 1] * centring[k + 1]
                change += (upper - lower) * (upper + lower).conjugate()
                power += abs2(upper + lower)
            evening[a, k], evening[a, k + 1] = 1 + change / power, 1 - change / power
    return evening


@kernel
def _by_bundle(
    trained: np.ndarray, centring: np.ndarray, bundle: int, n_own: int
) -> tuple[np.ndarray, np.ndarray]:
    """The gains of each bundle, from its one tooth, and their turn from one DMRS to the other."""
    n_rx, _, n_streams, n_used = trained.shape
    gains = np.empty((n_rx, 2, n_streams, n_used // bundle), np.complex64)
    turns = np.zeros(n_used // bundle, np.complex64)
    for a in range(n_rx):
        for s in range(n_streams):
            for b in range(len(turns)):
                early = late = np.complex64(0)
                for k in range(b * bundle, (b + 1) * bundle):
                    early += trained[a, 0, s, k] * centring[a, k]
                    late += trained[a, 1, s, k] * centring[a, k]
                gains[a, 0, s, b], gains[a, 1, s, b] = early, late
                if s < n_own:
                    turns[b] += early.conjugate() * late
    return gains, turns


@kernel
def _as_line(gains: np.ndarray, half_turns: np.ndarray, scale: float) -> None:
    """Turn the two DMRS's gains towards each other, and leave their mean and their difference."""
    for a in range(len(gains)):
        for s in range(gains.shape[2]):
            for b, turn in enumerate(half_turns):
                early, late = gains[a, 0, s, b] * turn, gains[a, 1, s, b] * turn.conjugate()
                gains[a, 0, s, b] = (early + late) * (scale / 2)
                gains[a, 1, s, b] = (late - early) * scale


def _denoised(
    line: np.ndarray, n_own: int, growth: float, sounding: Sounding, layout: FrameFormat
) -> np.ndarray:
    """Means and differences, of own streams and of others, are four kinds of response."""
    n_rx, _, n_streams, n_bundles = line.shape
    n_others, unit = n_streams - n_own, growth / layout.dmrs.gain
    groups = np.array(([0] * n_own + [1] * n_others + [2] * n_own + [3] * n_others) * n_rx)
    basis = cosines(n_bundles) if layout.is_lean else sounding.span.basis
    return basis.denoise(line, [unit / 2, unit / 2, 2 * unit, 2 * unit], groups)[0]


def equalize(
    body: np.ndarray,
    sounding: Sounding,
    layout: FrameFormat,
    n_streams: int,
    own: list[int],
    punctured: int = 0,
) -> list[Equalized]:
    """Combine `body` (rx, symbol, subcarrier) against all streams, and measure each SINR.

    With the precoded channel G (rx, stream) from the DMRS, over unit noise, stream s is read by
    the linear MMSE combiner w = (I + G Gᴴ)⁻¹ g_s. Its SINR is b / (1 − b), where b = wᴴ g_s
    (Tse and Viswanath, Fundamentals of Wireless Communication, section 8.3.3).
    The first `punctured` symbols belong to no stream, and get an SINR of nearly zero.
    """
    grid, scale = _grid(layout), float(sounding.noise_var) ** -0.5
    order = np.array(own + [stream for stream in range(n_streams) if stream not in own])
    if sounding.colour:
        body = sounding.colour.whiten(body)
    trained, growth = _trained(body, order, sounding.levels, layout)
    # One tooth stands for its bundle, once the mean delay is taken out.
    delay, numbers = sounding.span.mean_delay * layout.is_lean, grid.bundle_numbers
    centring = phase_ramp(0.0, 2 * np.pi * delay / layout.fft_len, layout.subcarriers)
    evening = np.ones((len(body), len(centring)), np.complex64)
    if layout.is_lean and not sounding.colour:
        evening = _evening(plain(sounding.gains, np.complex64), centring)
    line, turns = _by_bundle(trained, centring * evening, layout.bundle, len(own))
    # What is left of the frequency offset and the clock's drift turns the band at a steady rate.
    phase, slope = fit_phase_ramp(turns, numbers, ramp_trials(layout))
    _as_line(line, phase_ramp(phase / 2, slope / 2, numbers), scale)
    line = _denoised(line, len(own), growth, sounding, layout)
    moves = energy(line[:, 1]) > _STILL * line[:, 1, 0].size
    stretches, moments = grid.stretches[_STRETCHES if moves else 1]
    combiners, expected = _combiners(line, moments, len(own), evening)
    first, step = (
        phase_ramp(-moment * phase, -moment * slope, numbers).repeat(layout.bundle)
        for moment in (grid.first_moment, grid.moment_step)
    )
    symbols = _combine(body, layout.data_rows, stretches, combiners, first * centring * scale, step)
    levels = sounding.levels
    calm = np.ones(len(stretches), np.float32) if levels is None else 1 / levels[layout.data_rows]
    jumps = np.zeros(len(calm), bool)
    if sounding.steps is not None:  # one of the two symbols at a step was sent with both gains
        jumps[np.searchsorted(layout.data_rows, sounding.steps).clip(1, len(calm) - 1)] = True
        calm[jumps | np.roll(jumps, -1)] = 1 / (1 + _STEP_NOISE * expected.mean())
    calm[:punctured] = _MISSING
    trust = Trust(expected, stretches, grid.pilot_columns, layout.pilots[own], calm, jumps)
    data, sinr, excess = follow_pilots(symbols, trust, grid.whole_turns)
    steady = expected.reshape(len(own), -1) / excess[:, None]
    # What the clean symbols have beyond the largest constellation cannot make up for the others.
    if levels is not None:
        steady = sinr[:, punctured * len(layout.subcarriers) :: 7].clip(max=_MOST_USEFUL)
    flat_db = equivalent_sinr_db(steady)
    uneven_db = unevenness_db(steady, flat_db) if levels is None else [0.0] * len(own)
    return [Equalized(*each) for each in zip(data, sinr, flat_db, uneven_db, strict=True)]


def warm_up() -> None:
    gains, rows = np.ones((1, 2, 1, 1), np.complex64), np.zeros(1, np.int64)
    _as_line(*_by_bundle(gains, gains[0, 0], 1, 1), 1.0)
    combiners, expected = _combiners(gains, np.zeros(1), 1, gains[0, 0])
    _evening(np.ones((1, 1, 2), np.complex64), np.ones(2, np.complex64))
    symbols = _combine(gains[:, 0], rows, rows, combiners, gains[0, 0, 0], gains[0, 0, 0])
    trust = Trust(expected, rows, rows[None], symbols, expected[0, 0], rows > 0)
    follow_pilots(symbols, trust, symbols[0])
