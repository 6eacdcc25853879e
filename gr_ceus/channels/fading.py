"""Rayleigh fading, with optional multipath, Doppler, path loss and transmit correlation."""

import numpy as np

from gr_ceus.link.format import used_subcarriers

_DOPPLER_LINES = 32
_LAST_TAP_DB = -15.0


def frequency_response(taps: np.ndarray, fft_len: int = 64) -> np.ndarray:
    """(tap, user, rx, tx) as (user, used subcarrier, rx, tx), or one subcarrier for one tap."""
    if len(taps) == 1:
        return taps[0][:, None]
    turns = np.outer(used_subcarriers(fft_len), np.arange(len(taps))) / fft_len
    return np.tensordot(np.exp(-2j * np.pi * turns), taps, 1).swapaxes(0, 1)


class Rayleigh:
    """CN(0, 1) between any two antennas, summed over taps, before path loss."""

    def __init__(
        self,
        loss_db: np.ndarray,
        n_rx: int,
        n_tx: int,
        n_taps: int,
        doppler_hz: float,
        correlation: float,
        seed: int,
    ) -> None:
        self.shape = (n_taps, len(loss_db), n_rx, n_tx)
        self.moves = doppler_hz > 0
        profile = 10 ** (np.linspace(0, _LAST_TAP_DB, n_taps) / 10)
        self._amplitudes = np.sqrt(np.outer(profile / profile.sum(), 10 ** (-loss_db / 10)))[
            :, :, None, None
        ]
        apart = np.abs(np.subtract.outer(np.arange(n_tx), np.arange(n_tx)))
        self._colouring = np.linalg.cholesky(correlation**apart).T
        # Clarke's model: arrivals from all around give the autocorrelation J0(2π f_D τ).
        n_lines = _DOPPLER_LINES if self.moves else 1
        self._shifts_hz = doppler_hz * np.cos(np.pi * (np.arange(n_lines) + 0.5) / n_lines)
        self._seed = seed
        self._drawn = (-1, np.zeros(0))

    def _draw(self, rng: np.random.Generator, count: int, n_users: int) -> np.ndarray:
        n_taps, _, n_rx, n_tx = self.shape
        white = rng.standard_normal((count, n_taps, n_users, n_rx, n_tx, 2)).view(complex)[..., 0]
        return white @ self._colouring / np.sqrt(2 * count)

    def taps(self, block: int, seconds: float) -> np.ndarray:
        """(tap, user, rx, tx) in one block of coherence. Blocks are independent."""
        if self._drawn[0] != block:
            rng = np.random.default_rng([self._seed, 0, block])
            self._drawn = (
                block,
                self._draw(rng, len(self._shifts_hz), self.shape[1]) * self._amplitudes,
            )
        return np.tensordot(np.exp(2j * np.pi * self._shifts_hz * seconds), self._drawn[1], 1)

    def draw(self, rng: np.random.Generator, n_users: int) -> np.ndarray:
        """An independent (user, subcarrier, rx, tx), with the path losses spread over `n_users`."""
        places = np.linspace(0, self.shape[1] - 1, n_users).round().astype(int)
        return frequency_response(self._draw(rng, 1, n_users)[0] * self._amplitudes[:, places])
