"""Reads a frame's preamble: the oscillators' offsets, the channel, the noise and the header."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.batched import energy
from gr_ceus.numerics.jit import kernel, plain
from gr_ceus.numerics.linalg import abs2
from gr_ceus.phy.grid import NOMINAL_POWER, SYNC_SYMBOLS, FrameFormat, subband_of
from gr_ceus.phy.header import Header, decode_header
from gr_ceus.phy.ofdm import Lock, demodulate
from gr_ceus.phy.rx.bursts import BurstDetector
from gr_ceus.phy.rx.covariance import Colour, NoiseCovariance, nearest_subband
from gr_ceus.phy.rx.delay_domain import DelaySpan
from gr_ceus.phy.rx.echoes import Echoes
from gr_ceus.phy.rx.gain_control import GainFollower, without_gains
from gr_ceus.phy.rx.sync import find_shift, fit_phase_ramp, ramp_trials

_LEAST_COHERENCE = 0.2  # between the sounding's halves, which is reached from about −6 dB
_CLEAR_COHERENCE = 0.5  # from 0 dB, and seldom by data that only looks like a sounding
_USUAL_DRIFT, MAX_DRIFT = 5e-5, 5e-3
_DRIFT_MEMORY = 0.9
_BEST_SNR = 1e4  # beyond which no MCS gains


class Sounding(NamedTuple):
    """What a preamble shows: timing and offsets, the channel, and the noise's variance."""

    lock: Lock
    gains: np.ndarray  # (rx, tx, subcarrier), of the pilots as they were sent
    noise_var: float
    error_var: float  # of one of the gains
    span: DelaySpan
    colour: Colour | None = None  # of the noise, unless it is white
    levels: np.ndarray | None = None  # of the noise in each symbol read, unless all are alike
    agc: np.ndarray | None = None  # (rx,): its gain of power. All else is without it.
    turns: np.ndarray | None = None  # (tx,): the product of the sounding's two halves
    echoes: str | None = None  # what is wrong with them
    steps: np.ndarray | None = None  # the symbols of the body at which the AGC's gain has changed
    lags: tuple[int, ...] = ()  # in samples, by which the receiver has delayed each antenna
    has_long_echoes: bool = False
    has_chain_agc: bool = False

    @property
    def signal(self) -> float:
        """The power on one subcarrier of one antenna."""
        return energy(self.gains) / self.gains[:, 0].size

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.signal / self.noise_var + 1e-9)


@kernel
def _combine(
    grid: np.ndarray, gains: np.ndarray, beams: np.ndarray, noise_vars: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maximum-ratio combining of `grid` (rx, symbol, subcarrier), with each symbol's noise."""
    n_rx, n_tx, n_used = gains.shape
    symbols = np.zeros((len(noise_vars), n_used), np.complex64)
    sinr = np.empty(symbols.shape, np.float32)
    for k in range(n_used):
        strength = 1e-30
        for a in range(n_rx):
            beam = 0j
            for m in range(n_tx):
                beam += gains[a, m, k] * beams[m, k]
            strength += abs2(beam)
            for i in range(len(symbols)):
                symbols[i, k] += grid[a, i, k] * beam.conjugate()
        for i, noise_var in enumerate(noise_vars):
            symbols[i, k], sinr[i, k] = symbols[i, k] * (1 / strength), strength / noise_var
    return symbols, sinr


def combine_unbeamed(
    grid: np.ndarray, sounding: Sounding, layout: FrameFormat
) -> tuple[np.ndarray, np.ndarray]:
    """The symbols (symbol, subcarrier) that were sent to all, and their SINRs.

    `grid` (rx, symbol, subcarrier) is the last of the symbols that `sounding` has levels for.
    """
    gains = sounding.gains
    if colour := sounding.colour:
        gains, grid = colour.whiten(gains), colour.whiten(grid)
    count, error_var = grid.shape[1], sounding.error_var
    levels = [1.0] * count if sounding.levels is None else sounding.levels[-count:].tolist()
    noise_vars = [level * sounding.noise_var + layout.n_tx * error_var for level in levels]
    grid, gains = plain(grid, np.complex64), plain(gains, np.complex64)
    return _combine(grid, gains, plain(layout.beams, np.complex64), np.array(noise_vars, float))


class PreambleReader:
    """It remembers the sample clock's drift and the noise, which one sounding shows roughly."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        self._ports, self._bins = np.arange(layout.n_tx), np.arange(layout.fft_len)
        self._sounding_rows = np.arange(2 * layout.sounding.length).reshape(2, -1)
        self._signature = np.zeros(layout.fft_len, np.complex64)
        self._signature[layout.subcarriers] = layout.sounding.signature
        self._spread = float(layout.subcarriers @ layout.subcarriers)
        self._drift_sum = self._drift_weight = 0.0
        self._newest = 0.0, 0.0
        self.bursts, self._covariance = BurstDetector(layout), NoiseCovariance()
        self._noise_var: float | None = None
        self._agc, self._echoes = GainFollower(), Echoes(layout)

    def read(
        self, x: np.ndarray, rough: Lock, is_unlikely: bool = False
    ) -> tuple[Sounding, Header | None] | None:
        """None if there is no sounding at `rough`. One that `is_unlikely` must be clear."""
        layout, symbols = self._layout, range(SYNC_SYMBOLS, self._layout.preamble_symbols)
        least_coherence = _CLEAR_COHERENCE if is_unlikely else _LEAST_COHERENCE
        if not (lock := self._refine(x, rough, least_coherence)):
            return None
        grid, n_sounding = demodulate(x, lock, symbols, layout), 2 * layout.sounding.length
        if self._echoes.is_due() and (shift := self._shift_for_echoes(grid[:, :n_sounding])):
            lock = self._refine(x, lock._replace(start=lock.start + shift)) or lock
            grid = demodulate(x, lock, symbols, layout)
        power, self.bursts.has_long_echoes = energy(grid) / grid.size, self._echoes.are_long
        levels = self.bursts.in_preamble(x, lock, symbols, self._covariance.colour, power)
        blocks = grid[:, :n_sounding].reshape(len(grid), 2, -1, grid.shape[2])
        pairs = None if levels is None else levels[:n_sounding].reshape(2, -1)
        noise = self._noise_in(blocks, pairs)
        agc = self._agc.follow(blocks, noise)
        if agc is not None:
            grid, noise = without_gains(grid, agc), without_gains(noise, agc)
            power = energy(grid) / grid.size
        noise_var = self._measure_noise(noise, power)
        sounding = self._estimate(lock, grid, levels, noise_var)
        sounding = sounding._replace(
            agc=agc,
            has_chain_agc=self._agc.has_chain_agc,
            echoes=self._echoes.name,
            has_long_echoes=self._echoes.are_long,
        )
        return sounding, self._read_header(grid[:, n_sounding:], sounding)

    @property
    def colour(self) -> Colour | None:
        """Of the noise in recent soundings."""
        return self._covariance.colour

    def keep_drift(self) -> None:
        """Call when the newest preamble has turned out to be the own base station's."""
        self._drift_sum, self._drift_weight = self._newest

    def _shift_for_echoes(self, grid: np.ndarray) -> int:
        signal = self._layout.sounding
        noise = self._noise_in(grid.reshape(len(grid), 2, -1, grid.shape[2]), None)
        noise_var, power = energy(noise) / noise.size + 1e-300, energy(grid) / grid.size
        halves, _ = signal.despread(grid, self._sounding_rows, self._ports, None)
        responses = halves.mean(axis=1).reshape(-1, grid.shape[2])
        snr = min(power / self._layout.preamble_boost / noise_var, _BEST_SNR)
        return self._echoes.best_shift(responses, noise_var / (2 * signal.gain), snr)

    def _noise_in(self, blocks: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
        """The difference of the sounding's two blocks, where no burst has hit either."""
        noise = blocks[:, 0] * self._layout.sounding.signature - blocks[:, 1]
        if levels is not None and ((quiet := levels.max(axis=0) == 1).any() or self._noise_var):
            noise = noise[:, quiet]
        return noise * np.float32(0.5**0.5)

    def _measure_noise(self, noise: np.ndarray, power: float) -> float:
        if not noise.size and self._noise_var:
            return self._noise_var
        self._covariance.learn(noise, power)
        colour = self._covariance.colour
        # Single precision sets a floor, where a simulation has no noise.
        white = max(energy(noise) / noise.size, 1e-9 * power, 1e-24)
        self._noise_var = colour.noise_var if colour else white
        return self._noise_var

    def _estimate(
        self, lock: Lock, grid: np.ndarray, levels: np.ndarray | None, noise_var: float
    ) -> Sounding:
        layout, signal, colour = self._layout, self._layout.sounding, self._covariance.colour
        halves, growth = signal.despread(grid, self._sounding_rows, self._ports, levels)
        worth = 1 / growth[0] + 1 / growth[1]  # in blocks with the usual noise
        raw = halves[:, 0] * (1 / growth[0] / worth) + halves[:, 1] * (1 / growth[1] / worth)
        raw_var, n_used = noise_var / (worth * signal.gain), raw.shape[2]
        turns = (halves[:, 1] * halves[:, 0].conj()).sum(axis=(0, 2))
        if not colour:
            span = DelaySpan(raw.reshape(-1, n_used), raw_var, layout)
            gains, error_var = span.denoise(raw, raw_var)
            return Sounding(lock, gains, noise_var, error_var, span, None, levels, turns=turns)
        uneven = colour.levels[nearest_subband(n_used, len(colour.levels))]
        whitened = np.tensordot(colour.mean_whitener, raw, 1)
        span = DelaySpan(whitened.reshape(-1, n_used), raw_var * uneven.mean(), layout)
        power = signal.comb * energy(whitened) / whitened.size
        gains, error_var = span.denoise_unevenly(raw, raw_var * uneven, power)
        return Sounding(lock, gains, noise_var, error_var, span, colour, levels, turns=turns)

    def _read_header(self, grid: np.ndarray, sounding: Sounding) -> Header | None:
        symbols, sinr = combine_unbeamed(grid, sounding, self._layout)
        boost = self._layout.preamble_boost
        return decode_header(symbols.ravel() * boost**-0.5, sinr.ravel() * boost, self._layout)

    def hears_mirrored(self, x: np.ndarray, rough: Lock) -> bool:
        """Whether a sounding lies at `rough` once I and Q are swapped."""
        end = rough.start + (self._layout.preamble_symbols + 1) * self._layout.symbol_len
        mirrored = np.conj(x[:, rough.start : end])
        return bool(self._refine(mirrored, Lock(0, -rough.offset), _CLEAR_COHERENCE))

    def _refine(
        self, x: np.ndarray, rough: Lock, least_coherence: float = _LEAST_COHERENCE
    ) -> Lock | None:
        """The sounding's second half is its first times the signature, whatever the channel."""
        layout, half = self._layout, self._layout.sounding.length
        bins = demodulate(x, rough, range(SYNC_SYMBOLS, layout.header_start), layout, self._bins)
        shift, coherence, products = find_shift(bins, self._signature, layout.subcarriers)
        if not coherence > least_coherence:
            return None
        phase, slope = fit_phase_ramp(products, layout.subcarriers, ramp_trials(layout))
        lag = half * layout.symbol_len / layout.fft_len  # in periods of one subcarrier spacing
        rest = ((phase / (2 * np.pi) - shift * lag + 0.5) % 1 - 0.5) / lag

        # The variance of a fitted slope, from the SNR that the coherence shows.
        n_products = len(x) * half * self._spread
        variance = max(1 / coherence**2 - 1, 1e-4) / n_products / (2 * np.pi * lag) ** 2
        total = _DRIFT_MEMORY * self._drift_sum - slope / (2 * np.pi * lag) / variance
        weight = _DRIFT_MEMORY * self._drift_weight + 1 / variance
        self._newest = total, weight
        is_certain = total**2 > 25 * weight
        drift = total / (weight if is_certain else weight + _USUAL_DRIFT**-2)
        drift = min(max(drift, -MAX_DRIFT), MAX_DRIFT)
        return Lock(rough.start, rough.offset + shift + rest, float(drift))


def channel_estimate(sounding: Sounding, n_subbands: int) -> tuple[np.ndarray, float]:
    """H (subband, rx, tx) under the nominal power, and the variance of one entry's error."""
    power = NOMINAL_POWER / sounding.gains.shape[1]
    h = sounding.gains.transpose(2, 0, 1) * power**-0.5
    if n_subbands == len(h):
        return h, sounding.error_var / power
    if 2 * n_subbands == len(h) > 52:  # neighbours this close are alike but for the mean delay
        halfway = cmath.rect(0.5, np.pi * sounding.span.mean_delay * 13 / 16 / len(h))
        return h[::2] * halfway.conjugate() + h[1::2] * halfway, sounding.error_var / power
    subbands = subband_of(len(h), n_subbands)
    few = np.array([_representative(h[subbands == i]) for i in range(n_subbands)])
    return few, 0.0


def _representative(h: np.ndarray) -> np.ndarray:
    """One matrix for several subcarriers. A mean would cancel under the phase ramp of a delay."""
    _, values, right = np.linalg.svd(h.reshape(len(h), -1), full_matrices=False)
    return (right[0] * values[0] / np.sqrt(len(h))).reshape(h.shape[1:])


def warm_up() -> None:
    layout, grid = FrameFormat(n_tx=1), np.ones((1, 1, 52), np.complex64)
    layout.sounding.despread(grid, np.zeros((2, 1), np.int64), np.arange(1), None)
    _combine(grid, grid, grid[0], np.ones(1))
