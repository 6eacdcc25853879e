"""The resource grid: the one frame design, which transmitter and receivers must agree on.

    silence | sync | sounding | header | data  DMRS  data  DMRS  data | guard

Sync, sounding and header are the preamble, which every user hears. The rest is precoded, and a null
data packet (NDP) lacks it. The sounding gives the CSI, the header's channel, and the offsets of
frequency and sample clock. The demodulation reference signal (DMRS) gives each stream's channel.
An unbeamed part (`unbeamed.py`) may take the place of the first data symbols.

Header and DMRS grow with the streams, in groups of eight. A frame with fewer streams than the
station has antennas is as long as any other, and has more data: see `for_streams`.
"""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gr_ceus.phy.reference_signals import ReferenceSignal, known_qpsk
from gr_ceus.settings.declaration import Config, setting

# Total power of everything unprecoded. Estimates are scaled to it, so a scheduler with this
# `power` sends data as loud as the pilots.
NOMINAL_POWER = 100.0
# Mean power of each antenna on each used subcarrier, in dB over full scale.
DEFAULT_LEVEL_DB = -18.0
MAX_USER_ID = 0xFFFE
FRAME_NUMBERS = 2**16

VERSION = 5

SYNC_SYMBOLS = 2
GUARD_SYMBOLS = 1  # lets the last symbol through filters and delays
MAX_ANTENNAS, LEAST_DATA_SYMBOLS = 64, 32
# In samples. A radio may lose a burst's start while it switches on, and hold back its end.
_FRAME_LEAD_IN, _BURST_LEAD_IN, _BURST_TAIL = 320, 960, 4160
_LEAST_PILOT_BLOCK = 8  # symbols
_LEAN_GAP = 80  # samples
# In a lean frame. These few symbols miss the array's gain, and must reach the edge of the cell.
_LEAN_PREAMBLE_BOOST = 2
STREAMS_IN_A_GROUP, _MANY_ANTENNAS = 8, 16
_PILOT_SPACING = 52
_HEADER_ELEMENTS_PER_BIT = {1: 1.85, 2: 2.4}  # at least, by bundle
_HEADER_BITS, _STREAM_BITS, _CHECK_BITS = 56, 21, 24
_DMRS_PLACE = 0.21  # of the data, from either end: best for a straight line through both


def used_subcarriers(fft_len: int) -> np.ndarray:
    """Signed subcarrier numbers, lowest first: 52 of every 64, without DC."""
    half = max(fft_len * 13 // 32, 1)
    return np.r_[-half:0, 1 : half + 1]


def subband_of(n_subcarriers: int, n_subbands: int) -> np.ndarray:
    return np.arange(n_subcarriers) * n_subbands // n_subcarriers


@dataclass(frozen=True)
class FrameFormat(Config):
    """The OFDM numerology and the resource grid of a frame, which both ends must share.

    Lengths are in OFDM symbols unless their name ends in `_len`, which means samples. A resource
    element is one subcarrier of one symbol.
    """

    n_tx: int = setting(8, 1, MAX_ANTENNAS)
    """The base station's antennas, M. The same at both ends."""
    fft_len: int = setting(64, 32, 1024)
    """Points of the FFT, a power of two. The same at both ends."""
    cp_len: int = setting(16, 4, 512, unit="samples")
    """The cyclic prefix, at most half of the FFT. The same at both ends."""
    data_symbols: int = setting(160, LEAST_DATA_SYMBOLS, 2048)
    """OFDM symbols of data in a frame. A receiver follows what the header says."""
    bundle: int = setting(1, 1, 2, unit="subcarriers")
    """How many neighbours share a precoder. With 2 the frame is lean: its reference signals lie on
    combs, and take a quarter to half of the symbols. The same at both ends.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fft_len & (self.fft_len - 1):
            raise ValueError(f"fft_len must be a power of two; got {self.fft_len}")
        if self.cp_len > self.fft_len // 2:
            raise ValueError(f"cp_len must be at most half of fft_len; got {self.cp_len}")
        if self.fft_len * self.data_symbols > 2**18:
            raise ValueError(f"fft_len × data_symbols must be at most {2**18:,}")
        if self.is_lean and self.fft_len < max(8 * self.cp_len, 64):
            raise ValueError("bundle = 2 needs an fft_len of at least 64, and of 8 × cp_len")

    def with_data_symbols(self, count: int) -> "FrameFormat":
        return self if count == self.data_symbols else _resized(self, count)

    def for_streams(self, n_streams: int) -> "FrameFormat":
        """The frame that carries so many streams."""
        n_ports = max(-(-n_streams // STREAMS_IN_A_GROUP), 1) * STREAMS_IN_A_GROUP
        return self if n_ports >= self.n_ports else _narrowed(self, n_ports)

    @property
    def n_ports(self) -> int:
        """The streams that the header and the DMRS have room for."""
        return self.n_tx

    @property
    def widest(self) -> "FrameFormat":
        """The frame with a stream for each antenna, which is the one that the settings describe."""
        return self

    def check_subcarriers(self, count: int, whose: str) -> None:
        """Refuse so many matrices, if they are neither subbands nor one for each FFT bin."""
        if count > len(self.subcarriers) and count != self.fft_len:
            raise ValueError(f"{whose} {count} subcarriers do not fit fft_len = {self.fft_len}")

    @cached_property
    def is_lean(self) -> bool:
        return self.bundle > 1

    @cached_property
    def sounding(self) -> ReferenceSignal:
        """From each antenna. A comb of 4 tells delays apart over a quarter of the FFT."""
        comb = 1 if not self.is_lean else 4 if self.fft_len >= 16 * self.cp_len else 2
        if comb == 4 and self.n_tx > _MANY_ANTENNAS:
            comb = 8  # which still covers two prefixes
        least = _LEAST_PILOT_BLOCK // comb
        return ReferenceSignal(self.n_tx, len(self.subcarriers), comb, least, self.preamble_boost)

    @cached_property
    def preamble_boost(self) -> int:
        """The power of sync, sounding and header, over that of the data."""
        return _LEAN_PREAMBLE_BOOST if self.is_lean else 1

    @cached_property
    def dmrs(self) -> ReferenceSignal:
        """On each stream, with one tooth in every bundle."""
        least = _LEAST_PILOT_BLOCK // self.bundle
        return ReferenceSignal(self.n_ports, len(self.subcarriers), self.bundle, least)

    @cached_property
    def subcarriers(self) -> np.ndarray:
        return used_subcarriers(self.fft_len)

    @cached_property
    def symbol_len(self) -> int:
        return self.fft_len + self.cp_len

    def _symbols_for(self, n_samples: int) -> int:
        return -(-n_samples // self.symbol_len)

    # Lengths, in symbols

    @cached_property
    def lead_in(self) -> int:
        """A lean frame's sync is long enough to lose a little of its start."""
        return self._symbols_for(_FRAME_LEAD_IN - self.is_lean * self.fft_len // 4)

    @cached_property
    def burst_lead_in(self) -> int:
        """More silence before a burst that stands alone."""
        return self._symbols_for(_BURST_LEAD_IN)

    @cached_property
    def burst_tail(self) -> int:
        return self._symbols_for(_BURST_TAIL)

    @cached_property
    def gap_len(self) -> int:
        """Between bursts, for the radio to end one and start the next."""
        return min(self.symbol_len, _LEAN_GAP) if self.is_lean else self.symbol_len

    @cached_property
    def header_parts(self) -> list[tuple[int, int]]:
        """The bytes and symbols of each code block. A second lists the streams beyond eight."""
        first = min(self.n_ports, STREAMS_IN_A_GROUP)
        bits = [_HEADER_BITS + _STREAM_BITS * first, _STREAM_BITS * (self.n_ports - first)]
        sizes = [-(-(each + _CHECK_BITS) // 8) for each in bits if each]
        symbols = 8 * _HEADER_ELEMENTS_PER_BIT[self.bundle] / len(self.subcarriers)
        return [(size, math.ceil(size * symbols)) for size in sizes]

    @cached_property
    def header_start(self) -> int:
        """From the sync."""
        return SYNC_SYMBOLS + 2 * self.sounding.length

    @cached_property
    def preamble_symbols(self) -> int:
        return self.header_start + sum(n_symbols for _, n_symbols in self.header_parts)

    @cached_property
    def body_start(self) -> int:
        return self.lead_in + self.preamble_symbols

    @cached_property
    def body_symbols(self) -> int:
        return self.data_symbols + 2 * self.dmrs.length

    @cached_property
    def ndp_symbols(self) -> int:
        return self.body_start + GUARD_SYMBOLS

    @cached_property
    def frame_symbols(self) -> int:
        return self.ndp_symbols + self.body_symbols

    @cached_property
    def silent_symbols(self) -> int:
        return self.lead_in + GUARD_SYMBOLS

    @cached_property
    def frame_len(self) -> int:
        return self.frame_symbols * self.symbol_len

    @cached_property
    def data_at(self) -> float:
        """From the middle of the sounding to that of the data, in frames."""
        sounding = SYNC_SYMBOLS + self.sounding.length
        return (self.preamble_symbols + self.body_symbols / 2 - sounding) / self.frame_symbols

    # What lies where in the body

    @cached_property
    def dmrs_rows(self) -> np.ndarray:
        """(2, symbol of a block)"""
        edge = round(_DMRS_PLACE * self.data_symbols)
        starts = [[edge], [self.body_symbols - edge - self.dmrs.length]]
        return np.arange(self.dmrs.length) + starts

    @cached_property
    def data_rows(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.body_symbols), self.dmrs_rows)

    @cached_property
    def is_pilot(self) -> np.ndarray:
        """(data symbol, subcarrier). Pilots wander, as water-filling may silence any subcarrier."""
        symbol, subcarrier = np.ogrid[: self.data_symbols, : len(self.subcarriers)]
        spacing = min(_PILOT_SPACING * self.bundle, len(self.subcarriers))
        return (subcarrier + 11 * symbol) % spacing == 0

    @cached_property
    def pilot_places(self) -> np.ndarray:
        """(data symbol, pilot in it), as indices into the flattened `is_pilot`."""
        return np.flatnonzero(self.is_pilot).reshape(self.data_symbols, -1)

    @cached_property
    def data_places(self) -> np.ndarray:
        return np.flatnonzero(~self.is_pilot)

    @cached_property
    def data_elements(self) -> int:
        return len(self.data_places)

    # The known values

    @cached_property
    def sync(self) -> np.ndarray:
        """(symbol, subcarrier). Even subcarriers alone repeat every half symbol."""
        # The ramp carries the repetition across the prefix.
        turns = np.outer(range(SYNC_SYMBOLS), self.subcarriers) * self.cp_len / self.fft_len
        even = np.sqrt(2) * (self.subcarriers % 2 == 0)
        return known_qpsk(1, len(even)) * even * np.exp(2j * np.pi * turns)

    @cached_property
    def beams(self) -> np.ndarray:
        """(antenna, subcarrier), for sync and header. It turns, so that no user sits in a null."""
        columns = np.arange(len(self.subcarriers)) // 2 % self.n_tx
        return turning_beams(self.n_tx).astype(np.complex64).take(columns, axis=1)

    @cached_property
    def pilots(self) -> np.ndarray:
        """(stream, data symbol, pilot). They differ by stream, so that leakage reads as noise."""
        return known_qpsk(12, self.n_ports, *self.pilot_places.shape)


@lru_cache(maxsize=8)
def turning_beams(n_tx: int) -> np.ndarray:
    """(antenna, beam): orthogonal beams, which take turns over the subcarriers.

    A splitter or a line of sight would hear only one of the DFT's. A Zadoff-Chu sequence across the
    antennas spreads each of them over all directions.
    """
    antennas = np.arange(n_tx)
    chirp = np.exp(1j * np.pi * antennas * (antennas + n_tx % 2) / n_tx)
    return chirp[:, None] * np.fft.fft(np.eye(n_tx))


@dataclass(frozen=True)
class _Narrow(FrameFormat):
    """A frame for fewer streams than there are antennas."""

    n_ports: int = 0
    widest: Any = None

    def __post_init__(self) -> None:
        """The settings have been checked, and its data may pass their limit."""


@lru_cache(maxsize=32)
def _narrowed(layout: FrameFormat, n_ports: int) -> FrameFormat:
    shorter = _Narrow(**asdict(layout), n_ports=n_ports, widest=layout)
    spare = layout.frame_symbols - shorter.frame_symbols
    return replace(shorter, data_symbols=layout.data_symbols + spare)


@lru_cache(maxsize=8)
def _resized(layout: FrameFormat, data_symbols: int) -> FrameFormat:
    return replace(layout, data_symbols=data_symbols)


def antennas_in(samples: np.ndarray, fft_len: int) -> int | None:
    """How many antennas are interleaved in `samples`, if they begin with a transmitted frame.

    Each antenna's sync repeats every half symbol, and then stops repeating.
    """
    if len(samples) and not samples[0]:  # past the silence before it
        samples = samples[np.argmax(samples[: 2**17].view(np.float32) != 0) // 2 :]
    # One sample of each period spares the full comparison on nearly every message.
    firsts = samples[: len(samples) // 8 + 1 : fft_len // 2][: MAX_ANTENNAS + 1]
    may_repeat = np.abs(firsts[1:] - firsts[:1]) <= 0.1 * np.abs(firsts[:1]) + 1e-6
    for count in (np.flatnonzero(may_repeat) + 1).tolist():
        halves = samples[: 4 * count * fft_len].reshape(8, -1)
        same = np.abs(halves - halves[0]).max(axis=1) < 1e-3 * np.abs(halves[0]).max()
        if same[:4].all() and not same[6:].any():
            # A short prefix points to a longer FFT than the usual, which `fft_len` may not be.
            return count if same[4] or fft_len > 64 else None
    return None
