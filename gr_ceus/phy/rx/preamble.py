"""Reads a frame's preamble: the oscillators' offsets, the channel, the noise and the header."""

import math
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.batched import energy, squared
from gr_ceus.phy.grid import NOMINAL_POWER, SYNC_SYMBOLS, FrameFormat, subband_of
from gr_ceus.phy.header import Header, decode_header
from gr_ceus.phy.ofdm import Lock, demodulate
from gr_ceus.phy.rx.delay_domain import DelaySpan
from gr_ceus.phy.rx.sync import fit_phase_ramp, ramp_trials, turned

_LEAST_COHERENCE = 0.2  # between the sounding's halves, which is reached from about −6 dB
_USUAL_DRIFT, MAX_DRIFT = 5e-5, 5e-3
_DRIFT_MEMORY = 0.9


class Sounding(NamedTuple):
    """What a preamble shows: timing and offsets, the channel, and the noise's variance."""

    lock: Lock
    gains: np.ndarray  # (rx, tx, subcarrier), of the pilots as they were sent
    noise_var: float
    error_var: float  # of one of the gains
    span: DelaySpan

    @property
    def snr_db(self) -> float:
        power = energy(self.gains) / self.gains[:, 0].size
        return 10 * math.log10(power / self.noise_var + 1e-9)


class PreambleReader:
    """It remembers the sample clock's drift, which one sounding shows only roughly."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        self._signature, self._ports = layout.sounding.signature.conj(), np.arange(layout.n_tx)
        spread = np.zeros(layout.fft_len, complex)
        spread[layout.subcarriers] = layout.sounding.signature
        self._matched_filter = np.fft.fft(spread).conj()
        self._drift_sum = self._drift_weight = 0.0
        self._newest = 0.0, 0.0

    def read(self, x: np.ndarray, rough: Lock) -> tuple[Sounding, Header | None] | None:
        """None if there is no sounding at `rough`."""
        layout, sounding = self._layout, self._layout.sounding
        if not (lock := self._refine(x, rough)):
            return None
        grid = demodulate(x, lock, range(SYNC_SYMBOLS, layout.preamble_symbols), layout)
        n_rx, _, n_used = grid.shape
        blocks = grid[:, : 2 * sounding.length].reshape(n_rx, 2, -1, n_used)
        noise_var = energy(blocks[:, 0] * sounding.signature - blocks[:, 1]) / blocks.size
        # Single precision sets a floor, where a simulation has no noise.
        noise_var = max(noise_var, 1e-9 * energy(grid) / grid.size, 1e-24)
        halves = sounding.despread(blocks, self._ports)
        raw = (halves[:, 0] + halves[:, 1]) * (sounding.teeth / 2)
        raw_var = noise_var / (2 * sounding.gain)
        span = DelaySpan(raw.reshape(-1, n_used), raw_var, layout)
        gains, error_var = span.denoise(raw, [raw_var])

        beam = (gains * layout.beams).sum(axis=1)
        strength = squared(beam).sum(axis=0) + np.float32(1e-30)
        weights = (beam.conj() / strength)[:, None]
        symbols = (grid[:, 2 * sounding.length :] * weights).sum(axis=0)
        sinr = np.tile(strength / (noise_var + layout.n_tx * error_var), len(symbols))
        if header := decode_header(symbols.ravel(), sinr, layout):
            self._drift_sum, self._drift_weight = self._newest
        return Sounding(lock, gains, noise_var, error_var, span), header

    def _refine(self, x: np.ndarray, rough: Lock) -> Lock | None:
        """The sounding's second half is its first times the signature, whatever the channel."""
        layout, half = self._layout, self._layout.sounding.length
        bins = demodulate(
            x, rough, range(SYNC_SYMBOLS, layout.header_start), layout, every_bin=True
        )
        products = (bins[:, :half].conj() * bins[:, half:]).sum(axis=(0, 1))
        matches = np.abs(np.fft.ifft(np.fft.fft(products) * self._matched_filter))  # for each shift
        best = int(matches.argmax())
        coherence = float(matches[best] / (energy(bins) / 2 + 1e-30))
        if not coherence > _LEAST_COHERENCE:
            return None
        shift = (best + layout.fft_len // 2) % layout.fft_len - layout.fft_len // 2
        products = products.take(layout.subcarriers + shift, mode="wrap") * self._signature
        phase, slope = fit_phase_ramp(products, layout.subcarriers, ramp_trials(layout))
        lag = half * layout.symbol_len / layout.fft_len  # in periods of one subcarrier spacing
        rest = ((phase / (2 * np.pi) - shift * lag + 0.5) % 1 - 0.5) / lag

        # The variance of a fitted slope, from the SNR that the coherence shows.
        n_products = len(x) * half * (layout.subcarriers @ layout.subcarriers)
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
    h = sounding.gains.transpose(2, 0, 1) / np.float32(power**0.5)
    if n_subbands == len(h):
        return h, sounding.error_var / power
    if 2 * n_subbands == len(h) > 52:  # neighbours this close are alike but for the mean delay
        halfway = turned(np.array([-1, 1]) * np.pi * sounding.span.mean_delay * 13 / 16 / len(h))
        return (h[::2] * halfway[0] + h[1::2] * halfway[1]) / 2, sounding.error_var / power
    subbands = subband_of(len(h), n_subbands)
    few = np.array([_representative(h[subbands == i]) for i in range(n_subbands)])
    return few, 0.0


def _representative(h: np.ndarray) -> np.ndarray:
    """One matrix for several subcarriers. A mean would cancel under the phase ramp of a delay."""
    _, values, right = np.linalg.svd(h.reshape(len(h), -1), full_matrices=False)
    return (right[0] * values[0] / np.sqrt(len(h))).reshape(h.shape[1:])
