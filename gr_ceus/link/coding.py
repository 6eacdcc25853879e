"""Bytes to symbols and back, through GNU Radio's rate-1/2, K = 7 convolutional code.

The rate changes from stream to stream and frame to frame, which GNU Radio's FEC blocks cannot
follow, so their Viterbi decoder is called directly. Their encoder holds the GIL, and would be
the transmitter's largest cost.
"""

import ctypes
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from gnuradio import fec

from gr_ceus.limits import MAX_TX
from gr_ceus.link.format import CODE_TAIL_BITS, shared_randomness
from gr_ceus.link.modulation import constellation, demodulate
from gr_ceus.numerics.jit import kernel

_POLYNOMIALS = [109, 79]
# The two coded bits for each content of the shift register.
_OUTPUTS = np.array(
    [
        sum((state & taps).bit_count() % 2 << i for i, taps in enumerate(_POLYNOMIALS))
        for state in range(128)
    ],
    np.uint8,
)
# Which coded bits are sent, as in IEEE 802.11. Rates below 1/2 repeat them all.
_PUNCTURING = {(2, 3): "1110", (3, 4): "111001", (5, 6): "1110011001"}

_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


class Mcs(NamedTuple):
    """A modulation and code rate."""

    bits_per_symbol: int
    rate: tuple[int, int]
    threshold_db: float  # the SNR at which about one bit in 100,000 is wrong

    @property
    def name(self) -> str:
        modulation = {1: "BPSK", 2: "QPSK"}.get(
            self.bits_per_symbol, f"{2**self.bits_per_symbol}-QAM"
        )
        return f"{modulation} {self.rate[0]}/{self.rate[1]}"


MCS_TABLE = [
    Mcs(1, (1, 8), -4.5),
    Mcs(1, (1, 4), -1.5),
    Mcs(1, (1, 2), 1.5),
    Mcs(2, (1, 2), 4.5),
    Mcs(2, (3, 4), 7.5),
    Mcs(4, (1, 2), 10.5),
    Mcs(4, (3, 4), 14.0),
    Mcs(6, (2, 3), 18.0),
    Mcs(6, (3, 4), 19.5),
    Mcs(6, (5, 6), 21.0),
    Mcs(8, (3, 4), 25.0),
    Mcs(8, (5, 6), 26.5),
]


@kernel
def _encode(data: np.ndarray, order: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Convolve, terminate, take the coded bits in `order` (symbol, bit), and map them to points."""
    n_bits = 8 * len(data)
    coded, state = np.empty(n_bits + CODE_TAIL_BITS, np.uint8), 0
    for i in range(len(coded)):
        state = (state << 1 | (data[i >> 3] >> (~i & 7) & 1 if i < n_bits else 0)) & 127
        coded[i] = _OUTPUTS[state]
    symbols = np.empty(len(order), np.complex64)
    for symbol in range(len(order)):
        label = 0
        for bit in range(order.shape[1]):
            place = order[symbol, bit]
            label |= (coded[place >> 1] >> (place & 1) & 1) << bit
        symbols[symbol] = points[label]
    return symbols


def warm_up() -> None:
    _encode(np.zeros(0, np.uint8), np.zeros((0, 1), np.int32), constellation(1))


class Codec:
    """Fits `n_bytes`, by default as many as the rate allows, into exactly `n_symbols`."""

    def __init__(self, mcs: Mcs, n_symbols: int, n_bytes: int | None = None) -> None:
        self.mcs = mcs
        room = n_symbols * mcs.bits_per_symbol
        self.n_bytes = n_bytes or (room * mcs.rate[0] // mcs.rate[1] - CODE_TAIL_BITS - 1) // 8
        self._n_coded = 2 * (8 * self.n_bytes + CODE_TAIL_BITS)
        sent = np.resize([mark == "1" for mark in _PUNCTURING.get(mcs.rate, "1")], self._n_coded)
        order = shared_randomness(2).permutation(np.resize(np.flatnonzero(sent), room))
        self._order = order.reshape(mcs.bits_per_symbol, n_symbols)
        self._order_by_symbol = np.ascontiguousarray(self._order.T, np.int32)
        self._whitening = (
            shared_randomness(3).randint(256, size=self.n_bytes + MAX_TX).astype(np.uint8)
        )
        self._decoder = fec.cc_decoder.make(
            8 * self.n_bytes, 7, 2, _POLYNOMIALS, 0, -1, fec.CC_TERMINATED, False
        )
        self._decoder_in_use = Lock()

    def encode(self, data: bytes, stream: int = 0) -> np.ndarray:
        """Each stream is whitened differently, so that padding does not add up on an antenna."""
        padded = np.frombuffer(data.ljust(self.n_bytes, b"\0"), np.uint8)
        whitened = padded ^ self._whitening[stream:][: self.n_bytes]
        return _encode(whitened, self._order_by_symbol, constellation(self.mcs.bits_per_symbol))

    def decode(self, symbols: np.ndarray, sinr: np.ndarray, stream: int = 0) -> bytes:
        ratios = demodulate(symbols, sinr, self.mcs.bits_per_symbol)
        ratios = np.bincount(self._order.ravel(), ratios.ravel(), self._n_coded)
        # The decoder takes bytes and drops their low bits, so weak ratios are scaled up.
        gain = max(8.0, 40 / (np.abs(ratios).mean() + 1e-30))
        soft = (ratios * gain + 128).clip(0, 255).astype(np.uint8)
        bits = np.empty(8 * self.n_bytes, np.uint8)
        with self._decoder_in_use:
            self._decoder.generic_work(*(_capsule(a.ctypes.data, None, None) for a in (soft, bits)))
        return (np.packbits(bits) ^ self._whitening[stream:][: self.n_bytes]).tobytes()


@lru_cache(maxsize=64)
def codec(mcs: Mcs, n_symbols: int, n_bytes: int | None = None) -> Codec:
    return Codec(mcs, n_symbols, n_bytes)
