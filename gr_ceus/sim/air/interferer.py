"""Another transmitter in the band, as each user hears it."""

import numpy as np
import scipy.fft

from gr_ceus.sim.air.options import AirOptions

_PERIOD = 2**20 - 576  # samples, after which it repeats; no multiple of a frame


class Interferer:
    """Gaussian noise over a part of the band, steady or in bursts, from one direction."""

    def __init__(self, options: AirOptions, seed: int, signal_power: float) -> None:
        self._options, self._seed, self._signal_power = options, seed, signal_power
        self.level_db = options.interferer_db
        """Over the nominal received signal, or None while it is off."""
        self._wave: np.ndarray | None = None if self.level_db is None else self._draw()

    def _draw(self) -> np.ndarray:
        options, rng = self._options, np.random.default_rng([self._seed, 7])
        spectrum = rng.standard_normal((_PERIOD, 2), np.float32).view(np.complex64)[:, 0]
        if options.interferer_width:
            distance = np.abs(np.fft.fftfreq(_PERIOD, 1.0) - options.interferer_at)
            spectrum *= distance <= max(options.interferer_width / 2, distance.min())
        wave = scipy.fft.ifft(spectrum)
        return wave / wave.std()

    def add_to(self, faded: np.ndarray, first: int) -> None:
        """`faded` is (user, rx, sample), from the sample of number `first` on."""
        if self.level_db is None:
            return
        if self._wave is None:
            self._wave = self._draw()
        options, numbers = self._options, first + np.arange(faded.shape[2])
        wave = self._wave[numbers % _PERIOD]
        if options.interferer_every:
            wave *= numbers % options.interferer_every < options.interferer_length
        phases = np.random.default_rng([self._seed, 8]).random((*faded.shape[:2], 1))
        amplitude = (self._signal_power * 10 ** (self.level_db / 10)) ** 0.5
        faded += (amplitude * np.exp(2j * np.pi * phases)).astype(np.complex64) * wave
