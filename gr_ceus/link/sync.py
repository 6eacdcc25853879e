"""Finds frames in received samples, and takes out their delay and frequency offset.

Detection follows Schmidl and Cox (1997), and fine timing and frequency use the cyclic prefixes (van
de Beek, Sandell and Börjesson, 1997). GNU Radio's `ofdm_sync_sc_cfb` has the first half, for one
antenna; here all of a user's antennas count, and must share one result.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_ceus.link.format import HEADER_START, REFERENCE_SYMBOLS, SYNC_SYMBOLS, FrameFormat
from gr_ceus.link.header import Header, decode_header
from gr_ceus.numerics.batched import squared
from gr_ceus.numerics.jit import kernel

# Noise alone correlates this well about once in ten million samples; a sync does from about −1 dB.
_THRESHOLD = 0.35
_TRIAL_TURNS = np.linspace(-0.3, 0.3, 31)  # radians for each symbol


class Frame(NamedTuple):
    header: Header
    body: np.ndarray  # (symbol, subcarrier, rx)
    frequency_offset: float  # in subcarrier spacings


@kernel
def _find_sync(x: np.ndarray, start: int, period: int, length: int) -> tuple[int, complex]:
    """Where `length` samples of x (rx, sample) next repeat with `period`, and their correlation.

    With a correlation of zero, nothing was found and the index is where to resume.
    """
    window, odd_lag = length - period, period // 3 | 1
    repeat, tone, energy, loudest = 0j, 0j, 0.0, 0.0
    best, best_at, best_repeat = 0.0, -1, 0j
    for n in range(start, x.shape[1] - period):
        for a in range(len(x)):
            for at, sign in ((n, 1.0), (n - window, -1.0)):
                if at >= start:  # adding 0j widens to double precision
                    now, later = (
                        (x[a, at] + 0j).conjugate(),
                        x[a, at + period] + 0j,
                    )
                    repeat += now * later * sign
                    tone += now * x[a, at + odd_lag] * sign
                    energy += (now.real**2 + now.imag**2 + later.real**2 + later.imag**2) * sign / 2
        first = n - window + 1
        loudest = max(loudest, energy)
        strength = repeat.real**2 + repeat.imag**2
        # A tone or a DC offset repeats at every lag. Running sums leave a residue after a signal.
        if first >= start and strength > (_THRESHOLD * energy) ** 2 and energy > 1e-10 * loudest:
            excess = math.sqrt(strength) - _THRESHOLD * energy
            if excess > best and 2 * (tone.real**2 + tone.imag**2) < strength:
                best, best_at, best_repeat = excess, first, repeat
        if best_at >= 0 and first > best_at + length:
            return best_at, best_repeat
    return (best_at if best_at >= 0 else max(start, x.shape[1] - length)), 0j


def warm_up() -> None:
    _find_sync(np.zeros((1, 1), np.complex64), 0, 1, 2)


class FrameFinder:
    """Turns a stream of samples into the frames whose headers are `wanted`."""

    def __init__(self, layout: FrameFormat, n_rx: int, wanted: Callable[[Header], bool]) -> None:
        self.layout = layout
        self.headers = 0
        self.bad_headers = 0
        self._wanted = wanted
        self._cursor = layout.symbol_len  # a frame may start a little before its sync seems to
        self._samples = np.zeros((n_rx, self._cursor), np.complex64)
        self._offset: float | None = None  # once a sync is found at the cursor
        self._header: Header | None = None  # once that frame is known to be wanted

    def feed(self, antennas: list[np.ndarray]) -> Iterator[Frame]:
        layout = self.layout
        fresh = np.array(antennas, np.complex64)
        if not np.abs(fresh.view(np.float32)).max(initial=0) < 1e12:
            fresh[~(np.abs(fresh) < 1e12)] = 0
        self._samples = np.hstack([self._samples[:, self._cursor - layout.symbol_len :], fresh])
        self._cursor = layout.symbol_len
        sync_len, n_symbols = (
            SYNC_SYMBOLS * layout.symbol_len,
            layout.body_start + layout.body_symbols,
        )
        while True:
            if self._offset is None:
                self._cursor, repeat = _find_sync(
                    self._samples, self._cursor, layout.fft_len // 2, sync_len
                )
                if not repeat:
                    return
                self._offset = float(np.angle(repeat)) / np.pi
            if self._header is None:
                if not self._holds(layout.body_start):
                    return
                self._header = self._read_header(self._offset)
            if self._header is not None:
                if not self._holds(n_symbols):
                    return
                grid, offset = self._demodulate(n_symbols, self._offset, layout.cp_len // 4)
                yield Frame(self._header, grid[layout.body_start :], offset)
            # The search goes on inside the frame: after dropped samples the next one comes early.
            self._cursor += sync_len
            self._offset = self._header = None

    def _holds(self, n_symbols: int) -> bool:
        return self._samples.shape[1] >= self._cursor + (n_symbols + 1) * self.layout.symbol_len

    def _read_header(self, offset: float) -> Header | None:
        layout = self.layout
        grid, _ = self._demodulate(layout.body_start, offset, layout.cp_len // 2)
        grid *= layout.known[: layout.body_start, :, None].conj()
        reference = grid[SYNC_SYMBOLS:HEADER_START].mean(axis=0)
        combined = (grid[HEADER_START:] * reference.conj()).sum(axis=2)
        # BPSK squared shows the phase that the remaining frequency offset has built up.
        elapsed = np.arange(len(combined)) + (REFERENCE_SYMBOLS + 1) / 2
        undo = np.exp(-1j * np.outer(_TRIAL_TURNS, elapsed))
        combined *= undo[np.argmax((undo**2 @ (combined**2).sum(axis=1)).real), :, None]
        header = decode_header(
            combined.ravel() / (np.abs(combined).mean() + 1e-30), np.ones(1), layout
        )
        if header is None:
            self.bad_headers += 1
            return None
        self.headers += 1
        return header if self._wanted(header) else None

    def _demodulate(
        self, n_symbols: int, offset: float, smoothing: int
    ) -> tuple[np.ndarray, float]:
        """(symbol, subcarrier, rx) of the frame at the cursor, and the refined frequency offset."""
        fft_len, symbol_len = self.layout.fft_len, self.layout.symbol_len

        def symbols(start: int) -> np.ndarray:
            return self._samples[:, start : start + n_symbols * symbol_len].reshape(
                -1, n_symbols, symbol_len
            )

        # A sample equals the one an FFT later just where a window can start free of echoes.
        start = self._cursor - fft_len // 2
        early, late = symbols(start), symbols(start + fft_len)
        box = np.ones(smoothing)
        match = np.convolve(np.einsum("asn,asn->n", early.conj(), late), box, "valid")
        energy = np.convolve((squared(early) + squared(late)).sum(axis=(0, 1)), box / 2, "valid")
        best = int(np.argmax(np.abs(match) / (energy + 1e-30)))
        offset += (np.angle(match[best]) / (2 * np.pi) - offset + 0.5) % 1 - 0.5

        turn = -2j * np.pi * offset / fft_len
        within = np.exp(turn * np.arange(fft_len)).astype(np.complex64)
        between = np.exp(turn * symbol_len * np.arange(n_symbols)).astype(np.complex64)
        windows = symbols(start + best + smoothing // 2)[:, :, :fft_len] * within
        spectra = scipy.fft.fft(windows, norm="ortho")[:, :, self.layout.subcarriers]
        return (spectra * between[:, None]).transpose(1, 2, 0), float(offset)
