"""The modulation and coding schemes (MCS), and the choice among them."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from gr_ceus.link.fec.codecs import Codec
from gr_ceus.link.fec.constellation import ROW_SINRS, constellation
from gr_ceus.link.fec.graph import MAX_BITS


class Mcs(NamedTuple):
    bits_per_symbol: int
    rate: float
    shaping: float
    threshold_db: float  # the SNR at which 1 % of blocks are wrong, in white noise at 8,160 cells

    @property
    def name(self) -> str:
        modulation = "QPSK" if self.bits_per_symbol == 2 else f"{2**self.bits_per_symbol}-QAM"
        return f"{modulation} {self.rate:.2f}"

    def codec(self, n_cells: int) -> Codec:
        """Fills `n_cells` with as few blocks as the standard allows."""
        n_bytes = int(self.rate * self.bits_per_symbol * n_cells / 8)
        # Graph 1 reaches below rate 1/3 only by repeating itself.
        n_blocks = max(1, -(-8 * n_bytes // MAX_BITS[2 if self.rate < 0.3 else 1]))
        return Codec(self.bits_per_symbol, n_cells, n_bytes // n_blocks, n_blocks, self.shaping)


MCS_TABLE = (
    Mcs(2, 0.18, 0.0, -4.7),
    Mcs(2, 0.22, 0.0, -3.7),
    Mcs(2, 0.27, 0.0, -2.6),
    Mcs(2, 0.33, 0.0, -1.7),
    Mcs(2, 0.4, 0.0, -0.6),
    Mcs(2, 0.47, 0.0, 0.4),
    Mcs(2, 0.55, 0.0, 1.4),
    Mcs(2, 0.63, 0.0, 2.6),
    Mcs(4, 0.37, 0.9, 3.9),
    Mcs(4, 0.43, 0.9, 4.9),
    Mcs(4, 0.49, 0.9, 6.0),
    Mcs(4, 0.55, 0.9, 6.9),
    Mcs(4, 0.61, 0.9, 7.8),
    Mcs(4, 0.67, 0.9, 8.7),
    Mcs(6, 0.49, 0.9, 10.0),
    Mcs(6, 0.54, 0.9, 10.9),
    Mcs(6, 0.59, 0.9, 11.8),
    Mcs(6, 0.64, 0.9, 12.7),
    Mcs(6, 0.69, 0.9, 13.7),
    Mcs(6, 0.74, 0.9, 14.7),
    Mcs(8, 0.59, 0.9, 15.8),
    Mcs(8, 0.63, 0.9, 16.7),
    Mcs(8, 0.67, 0.9, 17.7),
    Mcs(8, 0.71, 0.9, 18.6),
    Mcs(8, 0.75, 0.9, 19.6),
    Mcs(8, 0.79, 0.9, 20.6),
    Mcs(8, 0.83, 0.8, 21.6),
    Mcs(8, 0.86, 0.8, 22.5),
    Mcs(8, 0.89, 0.8, 23.4),
    Mcs(8, 0.92, 0.8, 24.5),
)

_STEPS_PER_OCTAVE = 64
_LOWEST_OCTAVE, _HIGHEST_OCTAVE = -9, 13


@lru_cache(maxsize=256)
def codec(mcs_index: int, n_cells: int) -> Codec:
    """The codec of an entry of `MCS_TABLE`, for a stream of `n_cells`."""
    if not 0 <= mcs_index < len(MCS_TABLE):
        raise ValueError(f"mcs_index must be 0 to {len(MCS_TABLE) - 1}, not {mcs_index}")
    return MCS_TABLE[mcs_index].codec(n_cells)


@cache
def _surplus() -> NDArray[np.float32]:
    """(SINR step, entry): the information in a cell, less what the entry needs."""
    n_steps = (_HIGHEST_OCTAVE - _LOWEST_OCTAVE) * _STEPS_PER_OCTAVE
    octaves = _LOWEST_OCTAVE + np.arange(n_steps + 1) / _STEPS_PER_OCTAVE
    columns = []
    for mcs in MCS_TABLE:
        information = constellation(mcs.bits_per_symbol, mcs.shaping).information
        curve = PchipInterpolator(np.log2(ROW_SINRS), information)
        columns.append(curve(octaves) - curve(np.log2(10) * mcs.threshold_db / 10))
    return np.stack(columns, axis=1).astype(np.float32)


def choose_mcs(sinr: NDArray[np.floating]) -> list[int | None]:
    """The fastest entry for each stream of linear `sinr` (stream, subcarrier), or None."""
    octaves = np.log2(np.fmin(np.fmax(sinr, 2.0**_LOWEST_OCTAVE), 2.0**_HIGHEST_OCTAVE))
    steps = ((octaves - _LOWEST_OCTAVE) * _STEPS_PER_OCTAVE + 0.5).astype(np.intp)
    enough = _surplus().take(steps.T, axis=0).sum(axis=0) >= 0
    counts = (enough * np.arange(1, len(MCS_TABLE) + 1)).max(axis=1)
    return [count - 1 if count else None for count in counts.tolist()]


def warm_up() -> None:
    """Compile the kernels and build the tables, so that no frame has to wait for them."""
    choose_mcs(np.ones((1, 1)))
    small = Codec(2, 64, 4)
    small.decode(small.encode(np.zeros((1, 4), np.uint8)), np.ones(64, np.float32))
