"""Reference signals: known symbols by which a user tells antennas, or streams, apart."""

from functools import cached_property

import numpy as np

from gr_ceus.numerics.jit import kernel, plain


def known_qpsk(seed: int, *shape: int) -> np.ndarray:
    # The legacy generator's output is frozen across NumPy versions, and so across hosts.
    quadrants = np.random.RandomState(seed).randint(4, size=shape)
    return np.exp(0.5j * np.pi * (quadrants + 0.5)).astype(np.complex64)


@kernel
def _despread(
    grid: np.ndarray,
    rows: np.ndarray,
    ports: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    comb: int,
) -> np.ndarray:
    """Take the known `values` off, and sum each block by the `weights` (2, code, symbol)."""
    gains = np.zeros((len(grid), 2, len(ports), grid.shape[2]), np.complex64)
    for a in range(len(grid)):
        for block in range(2):
            for i, port in enumerate(ports):
                total = gains[a, block, i]
                for symbol, row in enumerate(rows[block]):
                    heard, sent = grid[a, row], values[block, symbol]
                    weight = weights[block, port // comb, symbol]
                    for tooth in range(port % comb, len(total), comb):
                        k = np.uintp(tooth)
                        total[k] += weight * heard[k] * sent[k].conjugate()
    return gains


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
        self._matched = np.array([self._codes.conj() / (self.length * self._amplitude)] * 2, "c8")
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

    def despread(
        self, grid: np.ndarray, rows: np.ndarray, ports: np.ndarray, levels: np.ndarray | None
    ) -> tuple[np.ndarray, list[float]]:
        """Gains (rx, 2, port, subcarrier) from the `rows` (2, symbol) of `grid`; 0 between teeth.

        It is by least squares, if the noise in the symbols of `grid` is `levels` times the usual.
        Also returns how much each block's error has then grown.
        """
        weights, growth = self._matched, [1.0, 1.0]
        if levels is not None:
            codes = self._codes[: ports.max() // self.comb + 1].astype(complex)
            weighted = codes.conj() / levels[rows][:, None]
            errors = np.linalg.inv(weighted @ codes.T)
            weights = (errors @ weighted / self._amplitude).astype(np.complex64, "C")
            growth = (self.length * np.einsum("bcc->b", errors).real / len(codes)).tolist()
        grid = plain(grid, np.complex64)
        return _despread(grid, rows, ports, self._values, weights, self.comb), growth
