"""Takes a DC offset and spurs out of received samples, with no delay.

Now and then the spectrum is searched for lines. Each line is then followed from block to block, and
its forecast subtracted. All falls on fixed sample numbers, however the samples were split.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_ceus.numerics.batched import squared
from gr_ceus.numerics.jit import leaf, sample_kernel
from gr_ceus.numerics.products import dot

_MAX_TONES = 5  # the first is DC
_BLOCK = 1024
_ONES = np.ones(_BLOCK, np.complex64)
_MEMORY = 64  # blocks
_FIRST_SEARCHES = (_BLOCK, 5 * _BLOCK, 21 * _BLOCK)
_SEARCH_EVERY, _SEARCH_LENGTH = 64 * _BLOCK, 16 * _BLOCK
_MOST_BETWEEN_SEARCHES = 512 * _BLOCK  # reached by doubling, while they find nothing
_LINE = 22.0  # times the spectrum around it, which noise does not reach in days
_NEIGHBOURHOOD = 128  # bins


class _Tones(NamedTuple):
    """The state of all tones, as kernels take it."""

    steps: np.ndarray  # (tone,): the turn from one sample to the next
    phasors: np.ndarray  # (tone,): at the next sample
    amplitudes: np.ndarray  # (tone, rx)
    sums: np.ndarray  # (tone, rx): what is left of the tone in this block
    ages: np.ndarray  # (tone,): in blocks; -1 for an unused place
    is_real: np.ndarray  # (tone,): it stands out, and is subtracted
    block: np.ndarray  # (rx, sample): all that is left in it


@leaf
def _follow(tones: _Tones, t: int, noise: float) -> None:
    """One step of a least-squares line through the tone's recent phases."""
    n_rx = len(tones.block)
    surprise, strength, lag = 0.0, 0.0, 0.0
    for a in range(n_rx):
        amplitude = tones.amplitudes[t, a]
        error = tones.sums[t, a] = tones.sums[t, a] / _BLOCK - amplitude * (not tones.is_real[t])
        surprise += error.real**2 + error.imag**2
        strength += amplitude.real**2 + amplitude.imag**2
        lag += (error * amplitude.conjugate()).imag
    n = min(tones.ages[t] + 1, _MEMORY)
    if surprise > 30 * noise:  # a new gain, or dropped samples
        n = min(n, 4 if t else 1)
    gain = 2 * (2 * n - 1) / (n * (n + 1)) if t else 1 / n
    if t:
        turn = 6 / (n * (n + 1)) * lag / (strength + surprise + 1e-300) / _BLOCK
        tones.steps[t] *= complex(np.cos(turn), np.sin(turn))
    strength = 0.0
    for a in range(n_rx):
        tones.amplitudes[t, a] += gain * tones.sums[t, a]
        strength += tones.amplitudes[t, a].real ** 2 + tones.amplitudes[t, a].imag ** 2
        tones.sums[t, a] = 0
    tones.is_real[t] = strength > (2 if t else 6) * gain * noise
    tones.ages[t] = -1 if t and n > 16 and not tones.is_real[t] else n
    tones.phasors[t] /= abs(tones.phasors[t])


@leaf
def _less_dc(samples: np.ndarray, dc: np.complex64, copy: np.ndarray) -> None:
    for n in range(len(samples)):
        value = samples[n] - dc
        is_sound = value.real * value.real + value.imag * value.imag < np.float32(1e24)  # nor NaN
        samples[n] = copy[n] = value if is_sound else np.complex64(0)


@leaf
def _subtract(x: np.ndarray, first: int, last: int, place: int, tones: _Tones) -> None:
    """From samples that begin at `place` in their block."""
    for a in range(len(x)):
        for t in range(1, _MAX_TONES):
            phasor = tones.phasors[t]
            for n in range(first, last if tones.is_real[t] else first):
                x[a, n] -= tones.amplitudes[t, a] * phasor
                phasor *= tones.steps[t]
        dc = np.complex64(tones.amplitudes[0, a] * tones.is_real[0])
        _less_dc(x[a, first:last], dc, tones.block[a, place:])
    for t in range(1, _MAX_TONES):
        for n in range(first, last if tones.ages[t] >= 0 else first):
            for a in range(len(x)):
                tones.sums[t, a] += x[a, n] * tones.phasors[t].conjugate()
            tones.phasors[t] *= tones.steps[t]


@sample_kernel
def _cancel(x: np.ndarray, first: int, last: int, count: int, tones: _Tones) -> None:
    """Clean x[:, first:last] in place. `count` samples came before."""
    while first < last:
        length = min(last - first, _BLOCK - count % _BLOCK)
        _subtract(x, first, first + length, count % _BLOCK, tones)
        first, count = first + length, count + length
        if count % _BLOCK == 0:
            energy = 0.0
            for a in range(len(x)):
                tones.sums[0, a] = dot(_ONES, tones.block[a])
                energy += dot(tones.block[a], tones.block[a]).real
            for t in range(_MAX_TONES):
                if tones.ages[t] >= 0:
                    _follow(tones, t, energy / _BLOCK**2)


def _strongest_line(x: np.ndarray) -> float | None:
    """Its frequency in radians for each sample, if x (rx, sample) has one."""
    length = x.shape[1]
    spectrum = squared(scipy.fft.fft(x)).sum(axis=0).reshape(-1, _NEIGHBOURHOOD)
    floor = np.partition(spectrum[:, ::2], _NEIGHBOURHOOD // 4)[:, _NEIGHBOURHOOD // 4] / np.log(2)
    floor = np.max([np.roll(floor, shift) for shift in (-1, 0, 1)], axis=0)
    contrast = spectrum / (floor[:, None] + 1e-9 * spectrum.max() + 1e-30)
    if not contrast.max() > _LINE:
        return None
    peak = np.argmax(spectrum * (contrast > _LINE))
    # Mixed down and summed in 64 pieces, the line is cheap to find far more finely.
    pieces = (x * np.exp(-2j * np.pi * peak / length * np.arange(length))).reshape(len(x), 64, -1)
    trials = np.linspace(-1, 1, 401)
    sums, turns = pieces.sum(axis=2), np.exp(-2j * np.pi * np.outer(np.arange(64), trials) / 64)
    best = squared(fine := sums @ turns).sum(axis=0).argmax()
    shares = (fine[:, best].conj() @ (sums * turns[:, best])).real
    quietest = np.argsort(squared(pieces).sum(axis=(0, 2)))[:16]
    if shares[quietest].mean() < shares.mean() / 4:  # an idle link's frames make lines, but pause
        return None
    return 2 * np.pi * (peak + trials[best]) / length


class ToneCanceller:
    """Finds, follows and subtracts DC and up to four spurs on one user's antennas."""

    def __init__(self, n_rx: int) -> None:
        self._tones = _Tones(
            steps=np.ones(_MAX_TONES, complex),
            phasors=np.ones(_MAX_TONES, complex),
            amplitudes=np.zeros((_MAX_TONES, n_rx), complex),
            sums=np.zeros((_MAX_TONES, n_rx), complex),
            ages=np.r_[0, [-1] * (_MAX_TONES - 1)].astype(np.int64),
            is_real=np.zeros(_MAX_TONES, bool),
            block=np.zeros((n_rx, _BLOCK), np.complex64),
        )
        self._count, self._interval = 0, _SEARCH_EVERY
        self._window = np.zeros((n_rx, _SEARCH_LENGTH), np.complex64)
        self._window_start, self._search_at = 0, _FIRST_SEARCHES[0]

    @property
    def power(self) -> float:
        """Of all that is being subtracted, on the mean antenna."""
        return float(squared(self._tones.amplitudes[self._tones.is_real]).mean(axis=1).sum())

    @property
    def is_full(self) -> bool:
        return bool(self._tones.is_real[1:].all())

    def clean(self, x: np.ndarray, first: int, last: int) -> None:
        """Clean the next samples, x[:, first:last], in place. Those not finite become zero."""
        while first < last:
            length = min(last - first, self._search_at - self._count)
            _cancel(x, first, first + length, self._count, self._tones)
            first, self._count = first + length, self._count + length
            if (end := self._count - self._window_start) > 0:
                kept = min(length, end)
                self._window[:, end - kept : end] = x[:, first - kept : first]
            if self._count == self._search_at:
                longer = min(2 * self._interval, _MOST_BETWEEN_SEARCHES)
                self._interval = _SEARCH_EVERY if self._search(self._window[:, :end]) else longer
                later = (at for at in _FIRST_SEARCHES if at > self._count)
                self._search_at = next(later, self._count + self._interval)
                self._window_start = max(self._count, self._search_at - _SEARCH_LENGTH)

    def _search(self, x: np.ndarray) -> bool:
        """Whether it found any line."""
        tones, length = self._tones, x.shape[1]
        for n_found in range(_MAX_TONES):
            if (frequency := _strongest_line(x)) is None:
                return n_found > 0
            wave = np.exp(1j * frequency * np.arange(-length, 0))
            amplitudes = x @ wave.conj() / length
            x = x - np.outer(amplitudes, wave)
            bins_apart = np.abs(np.angle(tones.steps / np.exp(1j * frequency))) * length / 2 / np.pi
            is_known = (bins_apart < 1) & (tones.ages >= 0)
            if is_known[0] or not (is_known.any() or (tones.ages < 0).any()):
                continue
            t = int(np.argmax(is_known if is_known.any() else tones.ages < 0))
            amplitudes += tones.amplitudes[t] * tones.phasors[t] * tones.is_real[t]
            tones.steps[t], tones.phasors[t] = np.exp(1j * frequency), 1
            tones.amplitudes[t], tones.is_real[t] = amplitudes, True
            tones.ages[t] = length // _BLOCK + 3
        return True
