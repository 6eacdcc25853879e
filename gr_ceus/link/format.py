"""The one frame design, which transmitter and receivers must agree on.

    sync | reference | header | body | guard

The first three are broadcast. The body of a data frame is precoded training, then data with
scattered pilots; that of a sounding frame is unprecoded pilots throughout. A flat channel is the
case of one precoder for all subcarriers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gr_ceus.core.arguments import whole_number

# Total power of everything unprecoded. Estimates are scaled to it, so a scheduler with this
# `power` sends data as loud as the pilots.
NOMINAL_POWER = 100.0
# Mean power of each antenna on each used subcarrier, in dB over full scale.
DEFAULT_LEVEL_DB = -18.0
MAX_USER_ID = 0xFFFE
FRAME_NUMBERS = 2**16

SYNC_SYMBOLS = 2
REFERENCE_SYMBOLS = 4
GUARD_SYMBOLS = 2
HEADER_START = SYNC_SYMBOLS + REFERENCE_SYMBOLS
CODE_TAIL_BITS = 6
# Shorter training costs more than 0.3 dB of SINR for a user with two streams.
_LEAST_TRAINING = 32
_PILOT_SPACING = 13
_MAX_ANTENNAS = 64


def shared_randomness(seed: int) -> np.random.RandomState:
    """The legacy generator, whose output is frozen across NumPy versions and so across hosts."""
    return np.random.RandomState(seed)


def used_subcarriers(fft_len: int) -> np.ndarray:
    """Signed subcarrier numbers, lowest first: 52 of every 64, without DC."""
    half = max(fft_len * 13 // 32, 1)
    return np.r_[-half:0, 1 : half + 1]


def subband_of(n_subcarriers: int, n_subbands: int) -> np.ndarray:
    return np.arange(n_subcarriers) * n_subbands // n_subcarriers


@dataclass(frozen=True)
class FrameFormat:
    n_tx: int = 8
    fft_len: int = 64
    cp_len: int = 16
    data_symbols: int = 160

    def __post_init__(self) -> None:
        for name, least, most in [
            ("n_tx", 1, _MAX_ANTENNAS),
            ("fft_len", 32, 1024),
            ("cp_len", 4, 512),
            ("data_symbols", 32, 2048),
        ]:
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least, most))
        if self.fft_len & (self.fft_len - 1):
            raise ValueError(f"fft_len must be a power of two; got {self.fft_len}")
        if self.cp_len > self.fft_len // 2:
            raise ValueError(f"cp_len must be at most half of fft_len; got {self.cp_len}")
        if self.fft_len * self.data_symbols > 2**18:
            raise ValueError(f"fft_len × data_symbols must be at most {2**18:,}")

    @cached_property
    def subcarriers(self) -> np.ndarray:
        return used_subcarriers(self.fft_len)

    @property
    def header_bytes(self) -> int:
        return 7 + 3 * self.n_tx

    @cached_property
    def body_start(self) -> int:
        coded_bits = 4 * (8 * self.header_bytes + CODE_TAIL_BITS)
        return HEADER_START - (-coded_bits // len(self.subcarriers))

    @property
    def training_symbols(self) -> int:
        return self.n_tx * max(2, -(-_LEAST_TRAINING // self.n_tx))

    @property
    def body_symbols(self) -> int:
        return self.training_symbols + self.data_symbols

    @property
    def symbol_len(self) -> int:
        return self.fft_len + self.cp_len

    @property
    def frame_symbols(self) -> int:
        return self.body_start + self.body_symbols + GUARD_SYMBOLS

    burst_lead_in = burst_tail = 0
    silent_symbols = GUARD_SYMBOLS
    data_at = 0.0

    @property
    def bare_symbols(self) -> int:
        return self.frame_symbols

    @property
    def frame_len(self) -> int:
        return self.frame_symbols * self.symbol_len

    @cached_property
    def known(self) -> np.ndarray:
        """(symbol, subcarrier): the QPSK value under every pilot, which keeps the peaks low."""
        quadrants = shared_randomness(1).randint(
            4, size=(self.frame_symbols, len(self.subcarriers))
        )
        return np.exp(0.5j * np.pi * (quadrants + 0.5)).astype(np.complex64)

    @cached_property
    def codes(self) -> np.ndarray:
        """(symbol, stream): orthogonal patterns that tell streams or antennas apart."""
        return np.fft.fft(np.eye(self.n_tx)).astype(np.complex64)

    @cached_property
    def is_pilot(self) -> np.ndarray:
        """(data symbol, subcarrier). Pilots wander, as water-filling may silence any subcarrier."""
        symbol, subcarrier = np.ogrid[: self.data_symbols, : len(self.subcarriers)]
        return (subcarrier + 5 * symbol) % _PILOT_SPACING == 0

    @cached_property
    def data_cells(self) -> int:
        return int((~self.is_pilot).sum())

    @cached_property
    def pilots(self) -> np.ndarray:
        """(stream, scattered pilot). They differ by stream, so that leakage reads as noise."""
        shifts = -97 * np.arange(1, self.n_tx + 1)
        return np.array(
            [np.roll(self.known, shift).ravel()[: self.is_pilot.sum()] for shift in shifts]
        )


def antennas_in(samples: np.ndarray, fft_len: int) -> int | None:
    """How many antennas are interleaved in `samples`, if they begin with a transmitted frame.

    Each antenna's sync repeats every half symbol, and then stops repeating.
    """
    for count in range(1, _MAX_ANTENNAS + 1):
        period = count * fft_len // 2
        if len(samples) < 8 * period:
            break
        halves = samples[: 8 * period].reshape(8, period)
        if not abs(halves[1, 0] - halves[0, 0]) <= 0.1 * abs(halves[0, 0]) + 1e-6:
            continue  # spares the full comparison on nearly every message
        same = np.abs(halves - halves[0]).max(axis=1) < 1e-3 * np.abs(halves[0]).max()
        if same[:4].all() and not same[6:].any():
            return count
    return None
