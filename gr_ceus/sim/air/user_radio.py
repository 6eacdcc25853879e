"""One user's receiver hardware: sample clock, oscillator, mixers, noise and the way to the host."""

import math
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.jit import sample_kernel
from gr_ceus.phy.grid import used_subcarriers
from gr_ceus.sim.air.noise import gaussian, phasor
from gr_ceus.sim.air.options import AirOptions
from gr_ceus.sim.air.resampler import Resampler

_PHASE_NOISE_CORNER_HZ = 3000.0


def random_phasors(rng: np.random.Generator, count: int, db: float | None) -> np.ndarray:
    """Of power `db`, or zero for None. Either way it takes the same draws from `rng`."""
    amplitude = 0.0 if db is None else 10 ** (db / 20)
    return (amplitude * np.exp(2j * np.pi * rng.random(count))).astype(np.complex64)


class _Oscillator(NamedTuple):
    """Its phase wanders as w[n] = memory w[n - 1] + kick g[n], for Gaussian g, all in turns."""

    frequency: float  # turns a sample
    memory: float
    kick: float
    key: np.uint64


class _Mixers(NamedTuple):
    """The arrays have one value for each antenna."""

    noise_keys: np.ndarray
    noise_gains: np.ndarray
    image: np.ndarray
    dc: np.ndarray
    spur: np.ndarray
    spur_frequency: float


@sample_kernel
def _oscillate(oscillator: _Oscillator, wander: float, first: int, out: np.ndarray) -> float:
    """Fill `out` with the rotation of each sample from number `first`, and return the wander."""
    for i in range(len(out)):
        if oscillator.kick:
            kick = oscillator.kick * float(gaussian(oscillator.key, first + i).real)
            wander = oscillator.memory * wander + kick
        out[i] = phasor(oscillator.frequency * (first + i) + wander)
    return wander


@sample_kernel
def _mix_down(
    x: np.ndarray, rotation: np.ndarray, mixers: _Mixers, noise_rms: np.float32, first: int
) -> np.ndarray:
    """(rx, sample) at the antennas to (sample, rx) at the converters."""
    y, row = np.empty((len(rotation), len(x)), np.complex64), np.empty_like(rotation)
    for rx in range(len(x)):  # a loop for each step, so that the plain ones are vectorized
        key, image, dc = mixers.noise_keys[rx], mixers.image[rx], mixers.dc[rx]
        spur, rms = mixers.spur[rx], noise_rms * mixers.noise_gains[rx]
        for i in range(len(y)):
            row[i] = gaussian(key, first + i)
        for i in range(len(y)):
            z = x[rx, i] * rotation[i] + rms * row[i]
            row[i] = z + (image * z.conjugate() + dc)
        for i in range(len(y) if spur else 0):
            row[i] += spur * phasor(mixers.spur_frequency * (first + i))
        for i in range(len(y)):
            y[i, rx] = row[i]
    return y


class UserRadio:
    def __init__(
        self,
        options: AirOptions,
        rng: np.random.Generator,
        *,
        n_rx: int,
        full_power: float,
        delay: int,
        cfo: float,
        drop_phase: int,
    ) -> None:
        """`full_power` is what all transmit antennas would send if every subcarrier were used."""
        self._options, self._full_power = options, full_power
        self._delay, self._drop_phase = delay, drop_phase
        ppm = rng.uniform(-1, 1) * options.clock_ppm
        self._resampler = Resampler(n_rx, ppm) if ppm else None
        keys = rng.integers(2**64, size=n_rx + 1, dtype=np.uint64)
        memory = math.exp(-2 * math.pi * _PHASE_NOISE_CORNER_HZ / options.sample_rate)
        rms = options.phase_noise_deg / 360
        kick = rms * math.sqrt(2 * (1 - memory**2))  # the real part of g has half its power
        self._oscillator = _Oscillator(cfo / options.fft_len, memory, kick, keys[0])
        self._wander = rms * rng.standard_normal()
        signal = math.sqrt(full_power * len(used_subcarriers(options.fft_len)) / options.fft_len)
        self._mixers = _Mixers(
            noise_keys=keys[1:],
            noise_gains=np.array([1] * (n_rx - 1) + [10 ** (options.noisy_antenna_db / 20)], "f4"),
            image=random_phasors(rng, n_rx, options.iq_image_db),
            dc=signal * random_phasors(rng, n_rx, options.dc_db),
            spur=signal * random_phasors(rng, n_rx, options.spur_db),
            spur_frequency=options.spur_at / options.fft_len,
        )
        self._converted = -delay  # the number of the next sample; the air starts at 0
        self._held: np.ndarray = np.zeros((0, n_rx), np.complex64)
        self._arrived = self._passed_on = 0

    def hear(
        self, x: np.ndarray, count: int, snr_db: float, marks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What reaches the host (sample, rx) of x[:, :count], and where `marks` lie in it."""
        places = self._places(self._arrived + marks) - self._passed_on if len(marks) else marks
        self._arrived += count
        if self._resampler:
            x = self._resampler(x[:, :count])
            count = x.shape[1]
        if (first := self._converted) < 0:
            x, count = np.pad(x, [(0, 0), (self._delay, 0)]), self._delay + count
        self._converted += count
        rotation = np.empty(count, np.complex64)
        self._wander = _oscillate(self._oscillator, self._wander, first, rotation)
        noise_rms = np.float32(math.sqrt(self._full_power * 10 ** (-snr_db / 10)))
        y = _mix_down(np.ascontiguousarray(x), rotation, self._mixers, noise_rms, first)
        if self._options.drop_every:
            y = y[np.diff(self._dropped_before(first + np.arange(count + 1))) == 0]
        if size := self._options.burst_tail_held:
            y = np.concatenate([self._held, y])
            y, self._held = np.split(y, [len(y) - len(y) % size])
        self._passed_on += len(y)
        return y, places

    def _places(self, samples: np.ndarray) -> np.ndarray:
        """Samples on the air as items at the host."""
        if self._resampler:
            samples = self._resampler.place(samples)
        if self._options.drop_every:
            samples = samples - self._dropped_before(samples)
        return samples + self._delay

    def _dropped_before(self, samples: np.ndarray) -> np.ndarray:
        since_first = np.maximum(samples - self._drop_phase, 0)
        periods, within = np.divmod(since_first, self._options.drop_every)
        return periods * self._options.drop_length + np.minimum(within, self._options.drop_length)
