"""Where a frame begins, and the offsets of the receiver's oscillators.

Detection follows Schmidl and Cox (1997), and fine timing and frequency use the cyclic prefixes (van
de Beek, Sandell and Börjesson, 1997). GNU Radio's `ofdm_sync_sc_cfb` has the first half, for one
antenna; here all of a user's antennas count, and must share one result.
"""

import cmath
import math

import numpy as np

from gr_ceus.numerics.jit import kernel, leaf, routine, sample_kernel
from gr_ceus.numerics.lanes import WIDTH, as_samples, in_lanes, times_j, total
from gr_ceus.numerics.linalg import abs2, phasor
from gr_ceus.numerics.products import dot
from gr_ceus.phy.grid import SYNC_SYMBOLS, FrameFormat
from gr_ceus.phy.ofdm import Lock

# Over 128 samples, noise alone correlates this well about once in ten million. Over more, the
# threshold falls with the root of their number.
_THRESHOLD, _THRESHOLD_LENGTH = 0.35, 128
_HARMLESS_OFFSET = 0.004  # subcarrier spacings, which leak −43 dB


def search_step(layout: FrameFormat) -> int:
    return layout.fft_len // 8


@leaf
def _correlate(x: np.ndarray, at: int, period: int, count: int) -> tuple[complex, float]:
    """Σ conj(x[n]) x[n + period] over `count` samples of all antennas, and the energy of both."""
    real = imag = energies = as_samples(0.0)
    repeat, energy = 0j, 0.0
    for a in range(len(x)):
        early, late = x[a, at : at + count], x[a, at + period : at + period + count]
        now, later = in_lanes(early), in_lanes(late)
        for i in range(len(now)):
            real, imag = real + now[i] * later[i], imag + times_j(now[i]) * later[i]
            energies += now[i] * now[i] + later[i] * later[i]
        for n in range(len(now) * WIDTH // 2, count):
            repeat += early[n].conjugate() * late[n]
            energy += abs2(early[n]) + abs2(late[n])
    return repeat + complex(total(real), total(imag)), energy + total(energies)


@routine
def _find_repeat(
    x: np.ndarray, start: int, end: int, period: int, step: int, n_steps: int
) -> tuple[int, bool]:
    repeats, energies = np.zeros(n_steps, np.complex128), np.zeros(n_steps)
    length = n_steps * step
    threshold = _THRESHOLD * min(math.sqrt(_THRESHOLD_LENGTH / length), 1.0)
    best, best_at = 0.0, -1
    for at in range(start, end - period - step + 1, step):
        repeat, energy = _correlate(x, at, period, step)
        repeats[at // step % n_steps], energies[at // step % n_steps] = repeat, energy / 2
        first = at + step - length
        if first < start:
            continue
        summed, limit = 0j, 0.0
        for i in range(n_steps):
            summed += repeats[i]
            limit += threshold * energies[i]
        excess = math.sqrt(abs2(summed)) - limit
        if excess > best:
            best, best_at = excess, first
        elif best_at >= 0 and first > best_at + length:
            return best_at, True
    last_searched = (end - period - length) // step * step
    return (best_at if best_at >= 0 else max(start, last_searched)), False


@kernel
def _find_sync(
    x: np.ndarray, start: int, end: int, period: int, step: int, n_steps: int
) -> tuple[int, bool]:
    while True:
        start, found = _find_repeat(x, start, end, period, step, n_steps)
        if not found:
            return start, False
        repeat = _correlate(x, start, period, n_steps * step)[0]
        tone = _correlate(x, start, period // 3 | 1, n_steps * step)[0]  # repeats at every lag
        if 2 * abs2(tone) < abs2(repeat):
            return start, True
        start += n_steps * step


def find_sync(x: np.ndarray, start: int, end: int, layout: FrameFormat) -> tuple[int, bool]:
    """Where the next sync begins in x[:, start:end] and True, or where to resume and False."""
    period, step = layout.fft_len // 2, search_step(layout)
    n_steps = (SYNC_SYMBOLS * layout.symbol_len - period) // step
    return _find_sync(x, start, end, period, step, n_steps)


@kernel
def _best_prefix(
    x: np.ndarray,
    start: int,
    n_symbols: int,
    fft_len: int,
    symbol_len: int,
    widths: tuple[int, int],
) -> tuple[int, complex]:
    """Where, within a symbol, samples are most like those one FFT later, and how.

    It finds the best stretch of the first of `widths`, and within that the best of the second.
    """
    matches, energies = np.zeros(symbol_len, np.complex128), np.zeros(symbol_len)
    for a in range(len(x)):
        for symbol in range(n_symbols):
            samples = x[a, start + symbol * symbol_len :]
            for n in range(symbol_len):
                early, late = samples[n], samples[np.uint64(n + fft_len)]
                matches[n] += early.conjugate() * late
                energies[n] += abs2(early) + abs2(late)
    best_at, best_match, room = 0, 0j, symbol_len
    for width in widths:
        best, first = -1.0, best_at
        for at in range(first, first + room - width + 1):
            match, energy = 0j, 1e-30
            for n in range(at, at + width):
                match, energy = match + matches[n], energy + energies[n]
            if abs(match) > best * energy:
                best, best_at, best_match = abs(match) / energy, at, match
        room = width
    return best_at, best_match


def lock_on_prefixes(x: np.ndarray, near: int, layout: FrameFormat) -> Lock:
    """The timing, and the frequency offset but for whole subcarriers, from a preamble."""
    # A sample equals the one an FFT later just where a window can start free of echoes.
    start, width = near - layout.fft_len // 2, layout.cp_len // 4 + 1
    sizes = layout.preamble_symbols, layout.fft_len, layout.symbol_len
    # With few symbols to go by, noise would win somewhere in the long ones.
    rough = layout.cp_len + width if layout.is_lean else layout.symbol_len
    at, match = _best_prefix(x, start, *sizes, (rough, width))
    return Lock(start + at + width // 2, cmath.phase(match) / (2 * math.pi))


@kernel
def _prefix_match(
    x: np.ndarray, lock: Lock, first: int, count: int, fft_len: int, cp_len: int
) -> tuple[complex, float]:
    repeat, energy, reach = 0j, 1e-300, cp_len // 8
    for symbol in range(first, first + count - 1):
        start = lock.start + round(symbol * (fft_len + cp_len) * (1 + lock.drift))
        own, own_energy = _correlate(x, start - reach, fft_len, 2 * reach + 1)
        repeat, energy = repeat + own, energy + own_energy
    return repeat, energy / 2


def retuned(x: np.ndarray, lock: Lock, symbols: range, layout: FrameFormat) -> Lock:
    """With the mean frequency of these `symbols`, if that is no longer the preamble's."""
    sizes = layout.fft_len, layout.cp_len
    repeat, energy = _prefix_match(x, lock, symbols.start, len(symbols), *sizes)
    change = (cmath.phase(repeat) / (2 * math.pi) - lock.offset + 0.5) % 1 - 0.5
    coherence, count = abs(repeat) / energy, len(x) * len(symbols) * (layout.cp_len // 4 + 1)
    if not coherence > 0.5:
        return lock
    chance = math.sqrt(max(coherence**-2 - 1, 0) / (2 * count)) / (2 * math.pi)
    bias = (1 / coherence - 1) / (2 * math.pi)  # the most that echoes, which do not repeat, can add
    is_real = abs(change) > max(4 * chance, bias, _HARMLESS_OFFSET)
    return lock._replace(offset=lock.offset + change) if is_real else lock


@kernel
def find_shift(
    bins: np.ndarray, signature: np.ndarray, subcarriers: np.ndarray
) -> tuple[int, float, np.ndarray]:
    """By how many whole subcarriers a spectrum is off, and how coherent it then is, from 0 to 1.

    The later half of the symbols in `bins` (rx, symbol, bin) was sent as the earlier half times
    `signature` (bin,). Also returns what is left of their ratio on each of the `subcarriers`.
    """
    size, half, power = bins.shape[2], bins.shape[1] // 2, 1e-30
    ratios = np.zeros(2 * size, np.complex64)  # twice over, as the spectrum is cyclic
    for a in range(len(bins)):
        for symbol in range(half):
            early, late = bins[a, symbol], bins[a, half + symbol]
            power += (dot(early, early).real + dot(late, late).real) / 2
            for k in range(size):
                ratios[k] = ratios[size + k] = ratios[k] + early[k].conjugate() * late[k]
    best, shift = 0.0, 0
    for trial in range(size):
        match = abs2(dot(signature, ratios[trial : trial + size]))
        if match > best:
            best, shift = match, trial
    left = np.empty(len(subcarriers), np.complex64)
    for i, k in enumerate(subcarriers):
        left[i] = ratios[k % size + shift] * signature[k].conjugate()
    return shift - size * (shift >= size // 2), math.sqrt(best) / power, left


def ramp_trials(layout: FrameFormat) -> int:
    """The `reach` for a timing that slips by an eighth of the FFT, or on a lean frame 8 samples."""
    return 26 if layout.is_lean else len(layout.subcarriers) // 2


@sample_kernel
def fit_phase_ramp(
    products: np.ndarray, subcarriers: np.ndarray, reach: int
) -> tuple[float, float]:
    """The phase of `products` at DC, and its rise for each subcarrier.

    Over the band, the phase may rise or fall by up to 1.6 × `reach` radians.
    """
    spacing, n_trials = 1.6 / len(products), 2 * reach + 1
    steps, sums = np.empty(n_trials, np.complex64), np.zeros(n_trials, np.complex64)
    for trial in range(n_trials):
        steps[trial] = phasor(spacing * (reach - trial))
    for k in range(len(products) - 1, -1, -1):  # Horner's rule, for all trials side by side
        for trial in range(n_trials if subcarriers[k] == -1 else 0):  # one more step across DC
            sums[trial] *= steps[trial]
        for trial in range(n_trials):
            sums[trial] = sums[trial] * steps[trial] + products[k]
    best, slope = 0j, 0.0
    for trial in range(n_trials):
        summed = sums[trial] + 0j  # in double precision, which holds its square
        if abs2(summed) > abs2(best):
            best, slope = summed, spacing * (trial - reach)
    best *= phasor(-slope * subcarriers[0])
    phase = cmath.phase(best)
    # What is left is small, and a weighted straight line.
    weight, centre, spread, rise = 1e-30, 0.0, 1e-30, 0.0
    for k in range(len(products)):
        weight, centre = weight + abs(products[k]), centre + abs(products[k]) * subcarriers[k]
    centre /= weight
    for k in range(len(products)):
        level = products[k] * cmath.rect(1.0, -phase - slope * subcarriers[k])
        rise += level.imag * (subcarriers[k] - centre)
        spread += abs(products[k]) * (subcarriers[k] - centre) ** 2
    return phase - rise / spread * centre, slope + rise / spread


def warm_up() -> None:
    x = np.zeros((1, 1), np.complex64)
    _find_sync(x, 0, 1, 1, 1, 1)
    _best_prefix(x, 0, 0, 1, 1, (1, 1))
    _prefix_match(x, Lock(0, 0.0), 0, 0, 1, 1)
    find_shift(x[None], x[0], np.zeros(1, np.int64))
    fit_phase_ramp(x[0], np.ones(1, np.int64), 1)
