"""Reference signals: known symbols by which a user tells antennas, or streams, apart."""

from functools import cached_property

import numpy as np


def known_qpsk(seed: int, *shape: int) -> np.ndarray:
    # The legacy generator's output is frozen across NumPy versions, and so across hosts.
    quadrants = np.random.RandomState(seed).randint(4, size=shape)
    return np.exp(0.5j * np.pi * (quadrants + 0.5)).astype(np.complex64)


class ReferenceSignal:
    """Two blocks of `length` symbols, in which `n_ports` antennas or streams are orthogonal.

    Port p has every `comb`-th subcarrier from p mod `comb` on, and a row of the DFT matrix as its
    cover code over the symbols. Over the band, its mean power is `boost`.
    """

    def __init__(self, n_ports: int, n_used: int, comb: int, least: int, boost: float = 1) -> None:
        n_codes = -(-n_ports // comb)
        self.n_ports, self.comb, self.length = n_ports, comb, n_codes * -(-least // n_codes)
        self._n_used, self._amplitude = n_used, (comb * boost) ** 0.5
        self.gain = self.length * comb * boost
        """The noise's variance over that of an estimate from one block."""
        once = np.fft.fft(np.eye(n_codes)).astype(np.complex64)
        self._codes = np.tile(once, self.length // n_codes)
        self.signature = known_qpsk(10, n_used)
        """(subcarrier,): the second block over the first. It shows a shifted spectrum."""

    @cached_property
    def _values(self) -> np.ndarray:
        """(2, symbol, subcarrier): what lies under the codes, which keeps the peaks low."""
        first = known_qpsk(11, self.length, self._n_used)
        return np.array([first, first * self.signature])

    @cached_property
    def teeth(self) -> np.ndarray:
        """(port, subcarrier): 1 where the port sends."""
        offsets = np.subtract.outer(np.arange(self.n_ports), np.arange(self._n_used))
        return (offsets % self.comb == 0).astype(np.float32)

    def grid(self) -> np.ndarray:
        """(port, symbol of both blocks, subcarrier): what is sent."""
        codes = self._codes[np.arange(self.n_ports) // self.comb, None, :, None]
        coded = (codes * self._values).reshape(self.n_ports, -1, self._n_used)
        return coded * (self.teeth[:, None] * np.float32(self._amplitude))

    def despread(self, blocks: np.ndarray, ports: np.ndarray) -> np.ndarray:
        """(rx, 2, port, subcarrier) from (rx, 2, symbol, subcarrier). Only a port's teeth count."""
        codes = self._codes[ports // self.comb].conj() / np.float32(self.length * self._amplitude)
        return codes @ (blocks * self._values.conj())

    def despread_weighted(
        self, blocks: np.ndarray, ports: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `despread`, by least squares, for noise of `levels` (2, symbol) times the usual.

        Also returns how much each block's error has grown.
        """
        codes = self._codes[: ports.max() // self.comb + 1].astype(complex)
        weighted = codes.conj() / levels[:, None]
        errors = np.linalg.inv(weighted @ codes.T)
        rows = (errors @ weighted)[:, ports // self.comb] / self._amplitude
        growth = self.length * np.einsum("bcc->b", errors).real / len(codes)
        return rows.astype(np.complex64) @ (blocks * self._values.conj()), growth
