"""The modulation and coding schemes (MCS), and the choice among them."""

import math
from functools import cache, lru_cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gr_ceus.numerics.jit import kernel, leaf, plain, sample_kernel
from gr_ceus.phy.fec.codecs import Codec
from gr_ceus.phy.fec.constellation import ROW_SINRS, Levels, constellation
from gr_ceus.phy.fec.graph import MAX_BITS


class Mcs(NamedTuple):
    """A constellation and a code rate."""

    bits_per_symbol: int
    rate: float
    levels: Levels  # the positive amplitudes of one axis
    threshold_db: (
        float  # the SNR at which 1 % of blocks are wrong, in white noise at 8,160 elements
    )

    @property
    def name(self) -> str:
        """Such as "64-QAM 0.67"."""
        modulation = "QPSK" if self.bits_per_symbol == 2 else f"{2**self.bits_per_symbol}-QAM"
        return f"{modulation} {self.rate:.2f}"

    def codec(self, n_cells: int) -> Codec:
        """Fills `n_cells` with as few blocks as the standard allows."""
        n_bytes = int(self.rate * self.bits_per_symbol * n_cells / 8)
        # Graph 1 reaches below rate 1/3 only by repeating itself.
        n_blocks = max(1, -(-8 * n_bytes // MAX_BITS[2 if self.rate < 0.32 else 1]))
        return Codec(self.bits_per_symbol, n_cells, n_bytes // n_blocks, n_blocks, self.levels)


# Uneven levels, which maximize the information in the bits near the SNRs that they serve.
_QPSK = (1,)
_QAM16 = (28, 100)
_QAM64_LOW = (17, 28, 66, 100)
_QAM64_HIGH = (13, 31, 61, 100)
_QAM256_LOW = (8, 10, 26, 28, 46, 53, 74, 100)
_QAM256_MIDDLE = (7, 11, 25, 32, 46, 59, 77, 100)
_QAM256_HIGH = (5, 16, 27, 38, 51, 65, 81, 100)

# `python -m benchmarks.coding` measures the thresholds.
MCS_TABLE = (
    Mcs(2, 0.18, _QPSK, -4.67),
    Mcs(2, 0.22, _QPSK, -3.73),
    Mcs(2, 0.27, _QPSK, -2.57),
    Mcs(2, 0.33, _QPSK, -1.68),
    Mcs(2, 0.40, _QPSK, -0.57),
    Mcs(2, 0.47, _QPSK, 0.40),
    Mcs(2, 0.54, _QPSK, 1.35),
    Mcs(4, 0.30, _QAM16, 2.59),
    Mcs(4, 0.35, _QAM16, 3.54),
    Mcs(4, 0.40, _QAM16, 4.45),
    Mcs(4, 0.46, _QAM16, 5.32),
    Mcs(4, 0.52, _QAM16, 6.44),
    Mcs(4, 0.58, _QAM16, 7.23),
    Mcs(6, 0.43, _QAM64_LOW, 8.49),
    Mcs(6, 0.48, _QAM64_LOW, 9.52),
    Mcs(6, 0.53, _QAM64_LOW, 10.67),
    Mcs(6, 0.58, _QAM64_HIGH, 11.65),
    Mcs(6, 0.63, _QAM64_HIGH, 12.52),
    Mcs(6, 0.67, _QAM64_HIGH, 13.30),
    Mcs(8, 0.54, _QAM256_LOW, 14.27),
    Mcs(8, 0.58, _QAM256_LOW, 15.23),
    Mcs(8, 0.62, _QAM256_LOW, 16.18),
    Mcs(8, 0.66, _QAM256_MIDDLE, 17.29),
    Mcs(8, 0.70, _QAM256_MIDDLE, 18.32),
    Mcs(8, 0.74, _QAM256_HIGH, 19.39),
    Mcs(8, 0.78, _QAM256_HIGH, 20.49),
    Mcs(8, 0.82, _QAM256_HIGH, 21.45),
    Mcs(8, 0.85, _QAM256_HIGH, 22.20),
    Mcs(8, 0.88, _QAM256_HIGH, 23.15),
    Mcs(8, 0.91, _QAM256_HIGH, 24.29),
    Mcs(8, 0.93, _QAM256_HIGH, 25.06),
)
"""Every `Mcs`, the slowest first. An MCS's index is its place here."""

_THRESHOLDS_DB = np.array([mcs.threshold_db for mcs in MCS_TABLE])
_STEPS_PER_OCTAVE = 64
_LOWEST_OCTAVE, _HIGHEST_OCTAVE = -9, 13
_building = Lock()  # blocks start all at once, and each would build the same tables


@lru_cache(maxsize=256)
def codec(mcs_index: int, n_cells: int) -> Codec:
    """The codec of an entry of `MCS_TABLE`, for a stream of `n_cells`."""
    if not 0 <= mcs_index < len(MCS_TABLE):
        raise ValueError(f"mcs_index must be 0 to {len(MCS_TABLE) - 1}, not {mcs_index}")
    return MCS_TABLE[mcs_index].codec(n_cells)


def mcs_name(mcs_index: int | None) -> str:
    """That of an entry of `MCS_TABLE`, or "none" for a stream without data."""
    return "none" if mcs_index is None else MCS_TABLE[mcs_index].name


def _worth(mcs: Mcs, octaves: NDArray[np.floating]) -> NDArray[np.float64]:
    """What an element gives the decoder at an SINR of 2 ** `octaves`."""
    information = np.interp(octaves, np.log2(ROW_SINRS), constellation(mcs.levels).information)
    # Fitted to the decoder: in QPSK, strong elements do not quite make up for empty ones.
    return information - 0.05 * information**2 if mcs.bits_per_symbol == 2 else information


@cache
def _surplus() -> NDArray[np.float32]:
    """(SINR step, entry): an element's worth, less that of an element at the entry's threshold."""
    n_steps = (_HIGHEST_OCTAVE - _LOWEST_OCTAVE) * _STEPS_PER_OCTAVE
    octaves = np.linspace(_LOWEST_OCTAVE, _HIGHEST_OCTAVE, n_steps + 1)
    columns = [
        _worth(mcs, octaves) - _worth(mcs, np.log2(10 ** (mcs.threshold_db / 10)))
        for mcs in MCS_TABLE
    ]
    return np.stack(columns, axis=1).astype(np.float32)


def choose_mcs(sinr: NDArray[np.floating]) -> list[int | None]:
    """For each stream of linear `sinr` (stream, subcarrier), the fastest entry that it supports.

    That is the last whose bits carry, on average over the subcarriers, as much mutual information
    as at its threshold. None means that there is none. NaN counts as 0.
    """
    if sinr.ndim != 2 or not sinr.shape[1]:
        raise ValueError(f"sinr must have shape (stream, subcarrier), not {sinr.shape}")
    entries: Any = np.empty(len(sinr), np.int64)
    _choose(plain(sinr, float), _surplus(), entries)
    return [entry if entry >= 0 else None for entry in entries.tolist()]


@leaf
def _last_supported(sinr: np.ndarray, gain: float, surplus: np.ndarray, totals: np.ndarray) -> int:
    """For one stream of `sinr` × `gain`; or −1. It leaves each entry's surplus in `totals`."""
    for entry in range(len(totals)):
        totals[entry] = 0
    for each in sinr:
        octaves = math.log(each * gain) / math.log(2)
        octaves = min(octaves, _HIGHEST_OCTAVE) if octaves > _LOWEST_OCTAVE else _LOWEST_OCTAVE
        row = surplus[int((octaves - _LOWEST_OCTAVE) * _STEPS_PER_OCTAVE + 0.5)]
        for entry in range(len(totals)):
            totals[entry] += row[entry]
    last = len(totals) - 1
    while last >= 0 and totals[last] < 0:
        last -= 1
    return last


@sample_kernel
def _choose(sinr: np.ndarray, surplus: np.ndarray, entries: np.ndarray) -> None:
    totals = np.empty(surplus.shape[1])
    for stream in range(len(sinr)):
        entries[stream] = _last_supported(sinr[stream], 1.0, surplus, totals)


def unevenness_db(sinr: NDArray[np.floating], flat_db: list[float]) -> list[float]:
    """How much less each stream supports than a flat channel at its `equivalent_sinr_db`.

    A constellation holds only so many bits, so strong subcarriers cannot make up for weak ones.
    """
    losses_db: Any = np.empty(len(sinr))
    _unevenness(plain(sinr, float), np.array(flat_db, float), _surplus(), losses_db)
    return losses_db.tolist()


@sample_kernel
def _unevenness(
    sinr: np.ndarray, flat_db: np.ndarray, surplus: np.ndarray, losses_db: np.ndarray
) -> None:
    totals = np.empty(surplus.shape[1])
    for stream in range(len(sinr)):
        level_db = min(max(flat_db[stream], 0.0), _THRESHOLDS_DB[-1])  # where the table can tell
        gain = 10 ** ((level_db - flat_db[stream]) / 10)
        last = _last_supported(sinr[stream], gain, surplus, totals)
        supported_db = _THRESHOLDS_DB[max(last, 0)]
        if 0 <= last < len(totals) - 1:
            onward = totals[last] / (totals[last] - totals[last + 1])
            supported_db += onward * (_THRESHOLDS_DB[last + 1] - supported_db)
        losses_db[stream] = level_db - supported_db


def equivalent_sinr_db(sinr: NDArray[np.floating]) -> list[float]:
    """For each stream of `sinr` (stream, subcarrier), that of a flat channel with its mean rate."""
    flat: Any = np.empty(len(sinr))
    _flatten(plain(sinr, float), flat)
    return flat.tolist()


@kernel
def _flatten(sinr: NDArray[np.float64], flat_db: NDArray[np.float64]) -> None:
    for stream in range(len(sinr)):
        nats, product = 0.0, 1.0  # one logarithm serves many subcarriers
        for each in sinr[stream]:
            product *= 1 + each
            if product > 1e100:
                nats, product = nats + math.log(product), 1.0
        nats = (nats + math.log(product)) / sinr.shape[1]
        flat_db[stream] = 10 * math.log10(math.expm1(nats) + 1e-9)


def warm_up() -> None:
    """Compile the kernels and build the tables, so that no frame has to wait for them."""
    with _building:
        choose_mcs(np.ones((1, 1)))
    unevenness_db(np.ones((1, 1)), equivalent_sinr_db(np.ones((1, 1))))
    small = Codec(2, 64, 4)
    small.decode(small.encode(np.zeros((1, 4), np.uint8)), np.ones(64, np.float32))
