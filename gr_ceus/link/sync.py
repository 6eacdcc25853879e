"""Where a frame begins, and the offsets of the receiver's oscillators.

Detection follows Schmidl and Cox (1997), and fine timing and frequency use the cyclic prefixes (van
de Beek, Sandell and Börjesson, 1997). GNU Radio's `ofdm_sync_sc_cfb` has the first half, for one
antenna; here all of a user's antennas count, and must share one result.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_ceus.link.format import SYNC_SYMBOLS, FrameFormat
from gr_ceus.numerics.batched import squared
from gr_ceus.numerics.jit import kernel

# Noise alone correlates this well about once in ten million samples; a sync does from about −1 dB.
_THRESHOLD = 0.35


class Lock(NamedTuple):
    """How to read a frame."""

    start: int  # of the first sync symbol's FFT window
    offset: float  # of the frequency, in subcarrier spacings
    drift: float = 0.0  # samples gained for each sample, by a sample clock that is off


def turned(radians: np.ndarray) -> np.ndarray:
    """exp(j radians) in single precision, which NumPy vectorizes."""
    radians = radians.astype(np.float32, copy=False)
    result = np.empty(radians.shape, np.complex64)
    result.real, result.imag = np.cos(radians), np.sin(radians)
    return result


def search_step(layout: FrameFormat) -> int:
    return layout.fft_len // 8


@kernel
def _find_repeat(
    x: np.ndarray, start: int, end: int, period: int, step: int, n_steps: int
) -> tuple[int, bool]:
    repeats, energies = np.zeros(n_steps, np.complex128), np.zeros(n_steps)
    length = n_steps * step
    best, best_at = 0.0, -1
    for at in range(start, end - period - step + 1, step):
        repeat, energy = np.complex64(0), np.float32(0)
        for a in range(len(x)):
            for n in range(at, at + step):
                now, later = x[a, np.uint64(n)], x[a, np.uint64(n + period)]
                repeat += now.conjugate() * later
                energy += now.real**2 + now.imag**2 + later.real**2 + later.imag**2
        repeats[at // step % n_steps], energies[at // step % n_steps] = repeat, energy / 2
        first = at + step - length
        if first < start:
            continue
        total, limit = 0j, 0.0
        for i in range(n_steps):
            total += repeats[i]
            limit += _THRESHOLD * energies[i]
        excess = math.sqrt(total.real**2 + total.imag**2) - limit
        if excess > best:
            best, best_at = excess, first
        elif best_at >= 0 and first > best_at + length:
            return best_at, True
    last_searched = (end - period - length) // step * step
    return (best_at if best_at >= 0 else max(start, last_searched)), False


def find_sync(x: np.ndarray, start: int, end: int, layout: FrameFormat) -> tuple[int, bool]:
    """Where the next sync begins in x[:, start:end] and True, or where to resume and False."""
    period, step = layout.fft_len // 2, search_step(layout)
    n_steps = (SYNC_SYMBOLS * layout.symbol_len - period) // step
    while True:
        start, found = _find_repeat(x, start, end, period, step, n_steps)
        if not found:
            return start, False
        # A tone repeats at every lag.
        repeat, tone = (
            abs(
                np.vdot(x[:, start:][:, : n_steps * step], x[:, start + lag :][:, : n_steps * step])
            )
            for lag in (period, period // 3 | 1)
        )
        if 2 * tone**2 < repeat**2:
            return start, True
        start += n_steps * step


def lock_on_prefixes(x: np.ndarray, near: int, layout: FrameFormat) -> Lock:
    """The timing, and the frequency offset but for whole subcarriers, from a preamble."""
    length, start = layout.preamble_symbols * layout.symbol_len, near - layout.fft_len // 2
    # A sample equals the one an FFT later just where a window can start free of echoes.
    early, late = x[:, start : start + length], x[:, start + layout.fft_len :][:, :length]
    box = np.ones(layout.cp_len // 4 + 1)
    match, energy = (
        np.convolve(each.reshape(-1, layout.symbol_len).sum(axis=0), box, "valid")
        for each in (early.conj() * late, squared(early) + squared(late))
    )
    best = int(np.argmax(np.abs(match) / (energy + 1e-30)))
    return Lock(start + best + len(box) // 2, float(np.angle(match[best])) / (2 * np.pi))


def spectra(x: np.ndarray, lock: Lock, symbols: range, layout: FrameFormat) -> np.ndarray:
    """(rx, symbol, bin), with the frequency offset taken out. Symbols count from the sync."""
    nominal = np.array(symbols) * layout.symbol_len
    places = nominal + np.rint(nominal * lock.drift).astype(int)
    windows: np.ndarray = np.ndarray(
        (len(x), x.shape[1] - layout.fft_len + 1, layout.fft_len),
        x.dtype,
        x,
        strides=(*x.strides, x.itemsize),
    )[:, lock.start + places]
    turn = -lock.offset / layout.fft_len
    windows *= turned(2 * np.pi * turn * np.arange(layout.fft_len))
    windows *= turned(2 * np.pi * (turn * places % 1))[:, None]
    return scipy.fft.fft(windows, norm="ortho", overwrite_x=True)


def demodulate(x: np.ndarray, lock: Lock, symbols: range, layout: FrameFormat) -> np.ndarray:
    """(rx, symbol, used subcarrier), with the sample clock's drift taken out too."""
    drifted = np.array(symbols) * layout.symbol_len * lock.drift
    early_by = (drifted - np.rint(drifted)).astype(np.float32)
    radians = (2 * np.pi / layout.fft_len * layout.subcarriers).astype(np.float32)
    grid = spectra(x, lock, symbols, layout).take(layout.subcarriers, axis=2, mode="wrap")
    grid *= turned(early_by[:, None] * radians)
    return grid


def fit_phase_ramp(products: np.ndarray, layout: FrameFormat) -> tuple[float, float]:
    """The phase at DC and its rise for each subcarrier, from `products` (subcarrier,)."""
    k, size = layout.subcarriers, 4 * layout.fft_len
    padded = np.zeros(size, np.complex64)
    padded[k] = products
    slope = (np.argmax(np.abs(scipy.fft.fft(padded))) / size + 0.5) % 1 * 2 * np.pi - np.pi
    level = products * np.exp(-1j * slope * k)
    phase = np.angle(level.sum())
    level *= np.exp(-1j * phase)
    weights = np.abs(level) + 1e-30
    centre = weights @ k / weights.sum()
    rest = (level.imag @ (k - centre)) / (weights @ (k - centre) ** 2 + 1e-30)
    return float(phase - rest * centre), float(slope + rest)


def warm_up() -> None:
    _find_repeat(np.zeros((1, 1), np.complex64), 0, 1, 1, 1, 1)
